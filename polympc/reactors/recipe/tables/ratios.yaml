# Reactivity ratios of the terminal model, first monomer first. The Polymer Handbook gives no temperatures.
styrene/MMA: {ratios: [0.523, 0.460], source: "Fukuda, in polykin"}
styrene/BMA: {ratios: [0.61, 0.42], source: Perego}
styrene/BA: {ratios: [0.79, 0.25], source: Polymer Handbook}
styrene/MA: {ratios: [0.75, 0.18], source: Polymer Handbook}
styrene/VAc: {ratios: [56, 0.01], source: "Polymer Handbook; the first ranges from 19 to 60"}
MMA/BMA: {ratios: [1.27, 1.20], source: "Polymer Handbook; its other entry is 0.52 and 2.11"}
MMA/BA: {ratios: [1.88, 0.43], source: "Polymer Handbook; they range from 0.92 to 2.86, and from 0.11 to 0.43"}
MMA/MA: {ratios: [2.15, 0.40], source: "Polymer Handbook, one entry"}
MMA/VAc: {ratios: [26, 0.03], source: Polymer Handbook}
BMA/BA: {ratios: [{A: 0.8268, E: -2.3454 kJ/mol}, {A: 1.5815, E: 4.6957 kJ/mol}], source: Perego}
BMA/VAc: {ratios: [30, {value: 0.01, source: "assumed: the Polymer Handbook has about 0"}], source: "Polymer Handbook, one entry, within 14"}
BA/VAc: {ratios: [3.5, 0.018], source: "Polymer Handbook, one entry; the first is within 3.4"}
MA/VAc: {ratios: [6.38, 0.03], source: Polymer Handbook}
