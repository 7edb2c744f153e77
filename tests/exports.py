"""One record, as historians, instruments and loggers would export it. The layouts are theirs; the data are invented."""

import datetime

TIMES, VALUES = [0, 300, 600, 900, 1200, 1500], [20.0, 35.5, 45.25, 51.125, 54.5, 56.75]
BEGIN = datetime.datetime(2024, 3, 14, 23, 50)


def lines(form, rows=range(6), comma=False):
    """`form` for each row, with the value as y, another as u, and the time in many ways."""

    def line(i):
        t, date = TIMES[i], BEGIN + datetime.timedelta(seconds=TIMES[i])
        serial = (date - datetime.datetime(1899, 12, 30)) / datetime.timedelta(days=1)
        unix = int((date - datetime.datetime(1970, 1, 1)).total_seconds())
        excel = {"x": serial, "w": serial * 1e6, "day": int(serial), "f": serial % 1}
        return form.format(i=i, n=i + 1, t=t, m=t / 60, d=date, e=unix, y=VALUES[i], u=300 + i, **excel)

    text = "".join(f"{line(i)}\n" for i in rows)
    return text.replace(".", ",").replace("·", ".") if comma else text


def labview(columns, *segments, decimal=","):
    head = f"LabVIEW Measurement\t\nSeparator\tTab\nDecimal_Separator\t{decimal}\nX_Columns\t{columns}\n"
    return head + "Date\t2024/03/14\nTime\t09:00:00,25\n***End_of_Header***\t\n" + "".join(segments)


def segment(names, x0=0, clock="09:00:00", spacing="300,000000"):
    settings = {
        "Samples": 3,
        "Date": "2024/03/14",
        "Time": clock,
        "Y_Unit_Label": "Deg C",
        "X0": x0,
        "Delta_X": spacing,
    }
    rows = "".join(key + f"\t{value}" * len(names) + "\t\n" for key, value in settings.items())
    return f"\t\nChannels\t{len(names)}\n{rows}***End_of_Header***\t\n" + "\t".join(["X_Value", *names, "Comment\n"])


FIRST, REST = range(3), range(3, 6)
ISO, JAVA = "{d:%Y-%m-%d %H:%M:%S}", "{d:%a %b %d %H:%M:%S CET %Y}"
PLAIN = "time [s],T\n" + lines("{t},{y}")
WINCC = (
    '"VarName";"TimeString";"VarValue";"Validity";"Time_ms"\n'
    + lines('"T";"{d:%d·%m·%Y %H:%M:%S}";{y:.3f};1;{w:.4f}\n"N";"{d:%d·%m·%Y %H:%M:%S}";{u};1;{w:.4f}', comma=True)
    + '"$RT_OFF$";"15.03.2024 00:16:00";0;2;45366011111,1111\n"$RT_COUNT$";13;;;;\n'
)

# By name: the file, and what its series is called. All give TIMES and VALUES, in degC.
EXPORTS = {
    "WinCC": (WINCC, "T"),
    "PI": (
        "Tag,Timestamp,Value,UOM,Questionable\n"
        + lines("R1.TI101.PV,{d:%d-%b-%y %H:%M:%S},{y},°C,False")
        + lines("R1.XV1.ST,{d:%d-%b-%y %H:%M:%S},Open,,False"),
        "R1.TI101.PV",
    ),
    "Graphtec": ("NO.,Time,ms,CH1\nNO.,Time,ms,degC\n" + lines(f"{{n}},{ISO},0,+{{y:8}}"), "CH1"),
    "HOBO with serial numbers": (
        '"#","Date Time, GMT-05:00","Temp, °C (LGR S/N: 2039, SEN S/N: 2039)"\n'
        + lines("{n},{d:%m/%d/%y %I:%M:%S %p},{y}"),
        "Temp",
    ),
    "PI without a header": (lines("TI101,{d:%m/%d/%Y %I:%M:%S %p},{y}\nFI7,{d:%m/%d/%Y %I:%M:%S %p},{u}"), "TI101"),
    "Ignition's table": (
        "tagid,intvalue,floatvalue,stringvalue,dataintegrity,t_stamp\n"
        + lines("17,NULL,{y},NULL,192,{e}000\n18,{u},NULL,NULL,192,{e}000"),
        17,
    ),
    "Ignition's query": (
        '"path","value","quality","timestamp"\n'
        + lines(f'"[plant]R1/N","{{u}}","Good","{JAVA}"\n"[plant]R1/T","{{y}}","Good","{JAVA}"'),
        "T",
    ),
    "Wonderware": (
        "DateTime\tTagName\tValue\tvValue\tQuality\tQualityDetail\tOPCQuality\n"
        + lines(f"{ISO}.0000000\tT\t{{y}}\t{{y}}\t133\t192\t192", [0])
        + lines(f"{ISO}.0000000\tT\t{{y}}\t{{y}}\t0\t192\t192\n{ISO}.0000000\tN\t7\t7\t0\t192\t192", range(1, 6))
        + "\n(11 rows affected)\n",
        "T",
    ),
    "FactoryTalk": (
        "Date,Time,Millitm,Tagname,Value,Status\n"
        + lines("{d:%m/%d/%Y,%H:%M:%S},250,R1\\T,{y},\n{d:%m/%d/%Y,%H:%M:%S},250,R1\\N,{u},"),
        "R1\\T",
    ),
    "German, newest first": (
        "Zeitstempel;Anlage;Messwert\n"
        + lines("{d:%d·%m·%y %H:%M};Kessel;{y}\n{d:%d·%m·%y %H:%M};Rührer;{u}", range(5, -1, -1), comma=True),
        "Kessel",
    ),
    "several readings for a tag": ("Time,Tag,Avg,Max\n" + lines(f"{ISO},T,{{y}},99\n{ISO},N,{{u}},999"), "T Avg"),
    "a time for each trend": (
        '"N Time";"N ValueY";"T Time";"T ValueY"\n' + lines(f"{{d:%Y-%m-%d}} 0{{i}}:00:00;{{u}};{ISO};{{y}}"),
        "T ValueY",
    ),
    "Excel's dates": ("Time,T\n" + lines("{x:.9f},{y}"), "T"),
    "Excel's dates and times apart": ("Date,Time,T\n" + lines("{day},{f:.9f},{y}"), "T"),
    "dates without separators": ("stamp,T\n" + lines("{d:%Y%m%d%H%M%S},{y}"), "T"),
    "the year first": (
        "No.,Date&Time,ms,CH1\nNumber,Time,ms,degC\n" + lines("{n},{d:%y/%m/%d %H:%M:%S},0,+{y}"),
        "CH1",
    ),
    "two clocks that agree": ("stamp,time [min],T\n" + lines(f"{ISO},{{m}},{{y}}"), "T"),
    "a clock in minutes without its unit": ("stamp,time,T\n" + lines(f"{ISO},{{m}},{{y}}"), "T"),
    "pandas' durations": ("time,T\n" + lines("0 days 00:{m:02.0f}:00,{y}"), "T"),
    "Campbell": (
        '"TOA5","rig","CR1000","1234","CR1000.Std.32","CPU:a.CR1","5678","Table1"\n"TIMESTAMP","RECORD","Batt","T"\n'
        '"TS","RN","Volts","Deg C"\n"","","Min","Avg"\n' + lines(f'"{ISO}",{{i}},12.5,{{y}}'),
        "T",
    ),
    "Keysight": (
        "Name:,Run 4\nTotal Channels:,2\nChannel,Name,Function,Range,Gain\n101,,Temp (Type K),None,1\n102,,DC,10,1\n"
        "Scan Control:,Start Action:,Immediately\nScan,Time,101 (C),Alarm 101,102 (VDC),Alarm 102\n"
        + lines("{n},{d:%m/%d/%Y %H:%M:%S}:000,{y},0,1.5,0"),
        "101",
    ),
    "HOBO": (
        '"Plot Title: 1042"\n"#","Date Time, GMT+01:00","Temp, °C","End Of File"\n'
        + lines("{n},{d:%m/%d/%y %I:%M:%S %p},{y},")
        + "7,03/15/24 12:15:30 AM,,Logged\n",
        "Temp",
    ),
    "channels with numbers for names": ("Time,101,102\n" + lines("{t},{y},{u}"), "101"),
    "TA": (
        "CLOSED\nSize\t9.1\tmg\nTempCal\t156.6\t156.9\nNsig\t3\nSig1\tTime (min)\nSig2\tTemperature (°C)\n"
        "Sig3\tHeat Flow (mW)\nDate\t2024-03-14\nOrgMethod\t1: Ramp 5.00 °C/min\nStartOfData\n"
        + lines("{m}\t{y}\t-0.5", FIRST)
        + "-1.000000\t2.0\t0.0\n"
        + lines("{m}\t{y}\t-0.5", REST),
        "Temperature",
    ),
    "TRIOS": (
        "Sample name\tresin\n" * 250
        + "".join(
            f"\n[step]\nRamp {n}\nTime\tTemperature\tViscosity\nmin\t°C\tPa.s\n" + lines("{m}\t{y}\t{u}", rows)
            for n, rows in enumerate((FIRST, REST))
        ),
        "Temperature",
    ),
    "Anton Paar": (
        "Project:\tcure\n"
        + "".join(
            f"\nInterval and data points:\t{n}\t3\nInterval data:\tPoint No.\tTime\tTemperature\tStatus\n\t\t\t\t\n"
            "\t\t[min]\t[°C]\t\n" + lines("\t{n}\t{m}\t{y}\tDy_auto", rows, comma=True)
            for n, rows in enumerate((FIRST, REST), 1)
        ),
        "Temperature",
    ),
    "NETZSCH": (
        "#FORMAT:NETZSCH5\n#DECIMAL:COMMA\n#SAMPLE MASS /mg:9,1\n\n##Temp./°C;Time/s;DSC/(mW/mg)\n"
        + lines("{y:.3f};{t};1.250", comma=True),
        "Temp.",
    ),
    "Mettler": (
        "Curve Name:\n  resin, 14.03.2024 08:00:00\nCurve Values:\n      Index          t         Ts      Value\n"
        "                   [s]       [°C]       [mW]\n"
        + lines("{i:11}{t:11}{y:11.4f}{u:11.3f}")
        + "\nResults:\n  Integral   -123.4 mJ\n  Onset 156.6 157.0\nSample:\n  resin, 9.1 mg\n",
        "Ts",
    ),
    "PerkinElmer": (
        "1) DSC Scan\n\tTime\tSample\tPurge\n\t\tTemperature\tFlow\n"
        + lines("\t{t}\t{y}\t50", FIRST)
        + "2) DSC Isothermal\n"
        + lines("\t{t}\t{y}\t50", REST),
        "Sample Temperature",
    ),
    "GPC, with a table of peaks": (
        "[Peak Table]\nPeak,Mn,Mw\n1,50000,120000\n2,800,900\n\n[Chromatogram]\nInterval(msec),300000\n"
        "R.Time (min),T\n" + lines("{m},{y}") + "\nMn,Mw\n50000,120000\n",
        "T",
    ),
    "titles over groups": ("time,Jacket,,Reactor,\n,T,P,T,P\ns,K,bar,°C,bar\n" + lines("{t},{u},1,{y},2"), "Reactor T"),
    "totals without a label": (PLAIN + "4500,263.125\n", "T"),
    "PI DataLink": (
        "\\\\PI\\N,,\\\\PI\\T,\nValues:,6,Values:,6\n" + lines(f"2024-03-14 0{{i}}:00,1,{ISO},{{y}}"),
        "T",
    ),
    "a query's printout": (
        "NAME  TS                   VALUE  STATUS\n----- -------------------- ------ ------\n"
        + lines("T     {d:%d-%b-%y %H:%M:%S}.0 {y:6} Good")
        + lines("N     {d:%d-%b-%y %H:%M:%S}.0 {u:6} Good"),
        "T",
    ),
    "Yokogawa": (
        'Tag,,TI-1,TI-2\nUnit,,K,°C\nDate,Time,,\n' + lines("{d:%Y/%m/%d,%H:%M:%S},{u},{y}"),
        "TI-2",
    ),
    "joined logs": (
        "Batch,7\ntime,T\ns,°C\n" + lines("{t},{y}", FIRST) + "Batch,7\ntime,T\n" + lines("{t},{y}", REST),
        "T",
    ),
    "a tag named Total": ("Tag,Time,Value\n" + lines(f"Total,{ISO},{{y}}\nN,{ISO},1"), "Total"),
    "a totals row": (PLAIN + "Total,263.125\n", "T"),
    "statistics": ("no,time,T\n" + lines("p{n},{t},{y}") + "Mean,750,43.9\nMax,,56.75\n", "T"),
    "words with numbers after the table": (PLAIN + "\nOperator,17\nEnd time:,12:00:00\n", "T"),
    "a remark with a comma": (PLAIN.replace("900,", "Paused,door open\n900,"), "T"),
    "a dash for no unit": ("time,T\n[s],[-]\n" + lines("{t},{y}"), "T"),
    "LabVIEW": (labview("One", segment(["T", "N"]) + lines("{t:.3f}\t{y:.3f}\t1", comma=True)), "T"),
    "LabVIEW with one channel and no times": (labview("No", segment(["T"]) + lines("\t{y:.3f}", comma=True)), "T"),
    "LabVIEW's segments": (
        labview("No", *(segment(["T", "N"], TIMES[own[0]]) + lines("\t{y}\t1", own, True) for own in (FIRST, REST))),
        "T",
    ),
    "LabVIEW's segments by the clock": (
        labview(
            "No",
            segment(["T"]) + lines("\t{y}", FIRST, True),
            segment(["T"], clock="09:15:00") + lines("\t{y}", REST, True),
        ),
        "T",
    ),
    "LabVIEW with times for each channel": (
        labview("Multi", segment(["N", "X_Value", "T"]) + lines("{i}\t1\t{t}\t{y}", comma=True)),
        "T",
    ),
}  # fmt: skip
