"""The models of the trajectory problems. A published one names its authors; all other numbers are assumed."""

import casadi as ca
import do_mpc


def _model(states, inputs, parameters=""):
    model = do_mpc.model.Model("continuous")
    groups = ("_x", states), ("_u", inputs), ("_p", parameters)
    return model, [model.set_variable(group, name) for group, names in groups for name in names.split()]


def _done(model, expressions, **rates):
    for name, expression in expressions.items():
        model.set_expression(name, expression)
    for name, rate in rates.items():
        model.set_rhs(name, rate)
    model.setup()
    return model


def ethanol():
    """Chen and Hwang's fed-batch fermenter."""
    model, (X, S, P, V, feed) = _model("X S P V", "feed")
    growth, making = 0.408 / (1 + P / 16) * S / (0.22 + S), 1 / (1 + P / 71.5) * S / (0.44 + S)
    D = feed / V
    rates = {"X": (growth - D) * X, "S": D * (150 - S) - 10 * growth * X, "P": making * X - D * P, "V": feed}
    return _done(model, {"product": P * V}, **rates)


def penicillin():
    """The fed batch of Lim et al., as Banga et al. (2005) state it. It has poles 1e-4 below zero substrate."""
    model, (X, P, S, V, feed) = _model("X P S V", "feed")
    growth, making, D = 0.11 * S / (0.006 * X + S), 0.0055 * S / (1e-4 + S * (1 + 10 * S)), feed / (500 * V)
    used = growth / 0.47 + making / 1.2 + 0.029 * S / (1e-4 + S)
    rates = {"X": (growth - D) * X, "P": making * X - (0.01 + D) * P, "S": D * (500 - S) - used * X, "V": feed / 500}
    return _done(model, {"product": P * V}, **rates)


def secreted_protein():
    """Park and Ramirez' fed batch."""
    model, (out, total, X, S, V, feed) = _model("out total X S V", "feed")
    growth, D = 21.87 * S / ((S + 0.4) * (S + 62.5)), feed / V
    return _done(
        model,
        {"product": out * V},
        out=4.75 * growth / (0.12 + growth) * (total - out) - D * out,
        total=S * ca.exp(-5 * S) / (0.1 + S) * X - D * total,
        X=(growth - D) * X,
        S=D * (20 - S) - 7.3 * growth * X,
        V=feed,
    )


def induced_protein():
    """Lee and Ramirez' fed batch with Tholudur and Ramirez' rates. The inducer costs five times the protein."""
    model, (V, X, N, P, I, shock, spent, food, inducer) = _model("V X N P I shock spent", "food inducer")
    uptake, D = N / (14.35 + N + N**2 / 111.5), (food + inducer) / V
    growth = uptake * (shock + (1 - shock) * 0.22 / (0.22 + I))
    return _done(
        model,
        {"profit": P * V - 5 * spent},
        V=food + inducer,
        X=(growth - D) * X,
        N=100 * food / V - D * N - growth * X / 0.51,
        P=0.233 * uptake * (0.0005 + I) / (0.022 + I) * X - D * P,
        I=4 * inducer / V - D * I,
        shock=-0.09 * I / (0.034 + I) * shock,
        spent=inducer,
    )


def stirred_tank():
    """Lapidus and Luus' tank, in deviations from its unstable steady state."""
    model, (T, c, _, u) = _model("T c cost", "u")
    rate = (c + 0.5) * ca.exp(25 * T / (T + 2))
    return _done(model, {}, T=rate - (2 + u) * (T + 0.25), c=0.5 - c - rate, cost=T**2 + c**2 + 0.1 * u**2)


_BLEND = [  # each rate constant is a cubic in the blend
    (0.2918487e-2, -0.8045787e-2, 0.6749947e-2, -0.1416647e-2),
    (9.509977, -35.00994, 42.83329, -17.33333),
    (26.82093, -95.56079, 113.0398, -44.29997),
    (208.7241, -719.8052, 827.7466, -316.6655),
    (1.350005, -6.850027, 12.16671, -6.666689),
    (0.01921995, -0.07945320, 0.1105666, -0.05033333),
    (0.1323596, -0.4696255, 0.5539323, -0.2166664),
    (7.339981, -25.27328, 29.93329, -11.99999),
    (-0.3950534, 1.679353, -1.777829, 0.4974987),
    (-0.2504665e-4, 0.01005854, -0.01986696, 0.009833470),
]


def bifunctional_catalyst():
    """Benzene from methylcyclopentane along a tube, after Luus, Dittrich and Keil. It has many local optima."""
    model, (a, b, d, e, f, benzene, blend) = _model("a b d e f benzene", "blend")
    k1, k2, k3, k4, k5, k6, k7, k8, k9, k10 = (sum(c * blend**n for n, c in enumerate(row)) for row in _BLEND)
    return _done(
        model,
        {},
        a=-k1 * a,
        b=k1 * a - (k2 + k3) * b + k4 * e,
        d=k5 * e - k6 * d,
        e=k3 * b + k6 * d - (k4 + k5 + k8 + k9) * e + k7 * f + k10 * benzene,
        f=k8 * e - k7 * f,
        benzene=k9 * e - k10 * benzene,
    )


def moving_ceiling():
    """Jacobson and Lele's problem: a parabola in time caps the speed."""
    model, (x, v, t, _, u) = _model("x v t cost", "u")
    above = v + 0.5 - 8 * (t - 0.5) ** 2
    return _done(model, {"above": above}, x=v, v=u - v, t=ca.SX(1), cost=x**2 + v**2 + 0.005 * u**2)


def van_der_pol():
    """Both states change sign."""
    model, (v, x, _, u) = _model("v x cost", "u")
    return _done(model, {}, v=(1 - x**2) * v - x + u, x=v, cost=v**2 + x**2 + u**2)


def oil_shale():
    """Wen and Yen's pyrolysis of kerogen to bitumen."""
    model, (kerogen, bitumen, T) = _model("kerogen bitumen", "T")
    arrhenius = (8.86, 10215.4), (24.25, 18820.5), (23.67, 17008.9), (18.75, 14190.8), (20.70, 15599.8)
    k1, k2, k3, k4, k5 = (ca.exp(a - b / T) for a, b in arrhenius)
    both = kerogen * bitumen
    return _done(
        model, {}, kerogen=-k1 * kerogen - (k3 + k4 + k5) * both, bitumen=k1 * kerogen - k2 * bitumen + k3 * both
    )


def hot_dosing():
    """No monomer may be dosed below 70 degrees."""
    model, (T, M, _, heat, dose) = _model("T M P", "heat dose")
    rate = 0.2 * ca.exp((T - 70) / 25) * M
    return _done(model, {"lock": dose * (70 - T)}, T=heat + 2 * rate - 0.01 * (T - 20), M=dose - rate, P=rate)


def fill_or_drain():
    """A vessel is rinsed, and its two valves may not be open together."""
    model, (V, salt, fill, drain) = _model("V salt", "fill drain")
    return _done(model, {"both": fill * drain}, V=fill - drain, salt=-fill * salt / V)


def initiator_feed():
    """The rate goes with the root of an initiator that starts at zero."""
    model, (I, M, _, feed) = _model("I M used", "feed")
    rate = 0.4 * ca.sqrt(I) * M
    return _done(model, {"release": rate}, I=feed - 0.05 * I, M=-rate, used=feed)


def empty_tanks():
    """Two tanks in a row start empty, and drain by Torricelli's law."""
    model, (upper, lower, pump) = _model("upper lower", "pump")
    between = 0.5 * ca.sqrt(upper)
    return _done(model, {}, upper=pump - between, lower=between - 0.4 * ca.sqrt(lower))


def ignition():
    """An exothermic tank, to be taken from its cold steady state to the unstable one."""
    model, (c, T, coolant) = _model("c T", "coolant")
    rate = 7.2e10 * ca.exp(-8750 / T) * c
    return _done(model, {}, c=1 - c - rate, T=350 - T + 209.2 * rate + 2.092 * (coolant - T))


def safe_dosing():
    """A + B -> C, with a cap on the temperature that a cooling failure would lead to. After Ubrich et al."""
    model, (A, B, V, feed) = _model("A B V", "feed")
    rate, D = 0.0482 * A * B, feed / V
    expressions = {"runaway": 70 + 15.87 * B, "made": 1.4 - A * V}
    return _done(model, expressions, A=-rate - D * A, B=D * (2 - B) - rate, V=feed)


def crystallizer():
    """Moments in SI units, from 1e-4 to 1e9. The nuclei's volume is to be small beside the grown seeds'."""
    model, (c, size, m0, m1, m2, _, T) = _model("c size m0 m1 m2 fines", "T")
    excess = c / (0.1 + 0.004 * T) - 1
    growth, births = 2e-7 * excess, 4e6 * excess**2
    laid = 3 * growth * (2e9 * size**2 + m2)
    rates = {"c": -0.9 * laid, "size": growth, "m0": births, "m1": growth * m0, "m2": 2 * growth * m1}
    return _done(model, {"excess": excess}, **rates, fines=3 * growth * m2)


def split_range():
    """One signal opens steam above 0.1 and cooling water below -0.1."""
    model, (T, A, _, signal) = _model("T A bill", "signal")
    steam, water = ca.fmax(signal - 0.1, 0), ca.fmax(-signal - 0.1, 0)
    rate = 0.02 * ca.exp((T - 50) / 15) * A
    heat = 3 * steam - 0.1 * water * (T - 10) + 15 * rate - 0.005 * (T - 20)
    return _done(model, {}, T=heat, A=-rate, bill=steam + 0.2 * water)


def limited_duty():
    """The exchanger's duty jumps with the valve, and is limited either way."""
    model, (T, A, valve) = _model("T A", "valve")
    duty = valve * (120 - T)
    return _done(model, {"duty": duty}, T=0.05 * duty, A=-0.03 * ca.exp((T - 60) / 20) * A)


def williams_otto():
    """The semi-batch form of Williams and Otto's three reactions, with the feed and the temperature to choose."""
    model, (A, B, C, P, E, G, mass, feed, T) = _model("A B C P E G mass", "feed T")
    k1, k2, k3 = (a * ca.exp(-b / T) for a, b in ((1.6599e6, 6666.7), (7.2117e8, 8333.3), (2.6745e12, 11111)))
    r1, r2, r3, D = k1 * A * B, k2 * B * C, k3 * C * P, feed / mass
    return _done(
        model,
        {"revenue": (5554.1 * P + 125.91 * E) * mass},
        A=-r1 - D * A,
        B=D * (1 - B) - r1 - r2,
        C=2 * r1 - 2 * r2 - r3 - D * C,
        P=r2 - 0.5 * r3 - D * P,
        E=2 * r2 - D * E,
        G=1.5 * r3 - D * G,
        mass=feed,
    )


def biocide():
    """A film grows by Gompertz' law, and is to be thinned by decades with a limited dose."""
    model, (film, drug, _, dose) = _model("film drug used", "dose")
    return _done(
        model,
        {"decades": ca.log10(film)},
        film=film * (0.1 * ca.log(1e3 / film) - 0.8 * drug / (1 + drug)),
        drug=dose - 0.3 * drug,
        used=dose,
    )


def night_rate():
    """Power is cheap until hour 6, and a product is due at hour 12 from a tank that loses heat."""
    model, (t, T, _, _, power) = _model("t T made bill", "power")
    price = ca.if_else(t < 6, 1, 3)
    rates = {"T": 12 * power - 0.15 * (T - 20), "made": 0.1 * ca.exp((T - 60) / 20), "bill": price * power}
    return _done(model, {}, t=ca.SX(1), **rates)


def two_windows():
    """The catalyst works in a broad cool window and in a narrow hot one, where it also ages."""
    model, (A, _, activity, T) = _model("A B activity", "T")
    k = 0.3 * ca.exp(-(((T - 330) / 25) ** 2)) + 1.2 * ca.exp(-(((T - 405) / 8) ** 2))
    return _done(model, {}, A=-k * activity * A, B=k * activity * A, activity=-0.4 * ca.exp((T - 405) / 20) * activity)


def fermenter():
    """Haldane growth, with a product that inhibits it. `gram` is the unit of the concentrations."""
    model, (X, S, P, V, feed, top, Ks, Ki, Kp, tied, loose, rich, gram) = _model(
        "X S P V", "feed", "top Ks Ki Kp tied loose rich gram"
    )
    s, D = S / gram, feed / V
    growth = top * s / (Ks + s + s**2 / Ki) / (1 + P / gram / Kp)
    making = tied * growth + loose * s / (Ks / 2 + s)
    return _done(
        model,
        {"product": P * V, "cells": X * V},
        X=(growth - D) * X,
        S=D * (rich * gram - S) - (2 * growth + making) * X,
        P=making * X - D * P,
        V=feed,
    )


def network():
    """A + B -> C -> D and 2 B -> E in a fed batch. The first step has the order `order` in B."""
    model, (A, B, C, V, feed, T, k1, k2, k3, E1, E2, order, mole) = _model(
        "A B C V", "feed T", "k1 k2 k3 E1 E2 order mole"
    )
    warmth, D = 1 / 340 - 1 / T, feed / V
    first, second = k1 * ca.exp(E1 * warmth) * A * (B / mole) ** order, k2 * ca.exp(E2 * warmth) * C
    return _done(
        model,
        {"product": C * V, "release": first * V / mole},
        A=-first - D * A,
        B=D * (4 * mole - B) - first - k3 * B**2 / mole,
        C=first - second - D * C,
        V=feed,
    )


def hills():
    """A damped mass on rolling ground, with a cost on its distance from a place and on the effort."""
    model, (x, v, _, u, height, waves, damping, place, effort) = _model(
        "x v cost", "u", "height waves damping place effort"
    )
    return _done(model, {}, x=v, v=u - damping * v - height * ca.sin(waves * x), cost=(x - place) ** 2 + effort * u**2)


def freeze_dryer():
    """Ice sublimes under vacuum and cools the cake, which must not collapse. Bound water leaves only when warm."""
    model, (T, ice, bound, shelf, vacuum) = _model("T ice bound", "shelf vacuum")
    subliming = 0.4 * vacuum * ice / (0.2 + ice) * ca.exp((T + 20) / 10) / (1 + ca.exp((T + 10) / 10))
    return _done(model, {}, T=shelf - T - 120 * subliming, ice=-subliming, bound=-0.1 * vacuum * ca.exp(T / 20) * bound)


def sequencing_batch():
    """Air turns ammonia into nitrate. Without air, the carbon of the sewage removes that."""
    model, (carbon, ammonia, nitrate, V, _, fill, air) = _model("carbon ammonia nitrate V blown", "fill air")
    nitrifying = 14 * air / (0.3 + air) * ammonia / (V + ammonia)
    denitrifying = 0.25 * (1 - air) * carbon * nitrate / (V + nitrate) / V
    rates = {"carbon": 100 * fill - 3 * denitrifying - 0.8 * air * carbon, "ammonia": 30 * fill - nitrifying}
    return _done(model, {}, **rates, nitrate=nitrifying - denitrifying, V=fill, blown=air)


def solvent_stripping():
    """The batch must cool before the permit for its vent tightens."""
    model, (T, solvent, _, steam) = _model("T solvent used", "steam")
    vented = 0.1 * ca.exp((T - 60) / 15) * solvent
    return _done(model, {"vented": vented}, T=15 * steam - 0.4 * (T - 20) - 30 * vented, solvent=-vented, used=steam)


def furnace():
    """A coating cures fastest at the highest temperature that is allowed."""
    model, (T, _, _, burner) = _model("T cured fuel", "burner")
    return _done(model, {}, T=10 * burner - T / 50, cured=ca.exp((T - 600) / 100), fuel=burner)
