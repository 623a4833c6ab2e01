"""Yang, Li and Meng, "Risk loadings in classification ratemaking": Tables 3 to 7, and the total.

The paper prints the premiums of EVPP and SDPP under each other's name; here they are swapped back.
docs/papers.md explains the differences that remain, in PQR, QRCF and the bootstrap.
"""

from pathlib import Path

import tariffopt
from paper_tables import class_premiums

PARAMETERS = {
    "EVPP": 0.03572, "SDPP": 0.00715, "WPP": 0.01592, "QPP": 0.00897,
    "QR": 0.9618, "PQR": 0.9637, "QRCF": 0.9608,
}  # fmt: skip
# The intercept, veh_age 1, 3 and 4, and agecat 1, 2, 3, 4 and 6; then sigma and the log-likelihood.
LOGIT = [-1.907, -0.031, -0.127, -0.221, 0.533, 0.334, 0.272, 0.230, -0.003]
SEVERITIES = {
    "gamma": ([7.420, -0.051, 0.027, 0.118, 0.439, 0.215, 0.104, 0.119, 0.084], 1.149, -55900.58),
    "inverse_gaussian": (
        [7.411, -0.056, 0.033, 0.130, 0.453, 0.223, 0.106, 0.127, 0.091], 0.037, -54844.71,
    ),
}  # fmt: skip
PREMIUMS = """
veh_age  agecat    pure    EVPP    SDPP     WPP     QPP      QR     PQR    QRCF
      2       1  524.99  543.74  542.51  543.17  549.11  797.92  638.76  845.17
      1       1  484.29  501.59  500.30  501.03  502.69  634.81  573.88  685.69
      3       1  489.82  507.32  507.30  507.20  511.46  770.09  566.41  757.71
      2       2  354.88  367.55  366.64  367.22  367.18  385.55  390.23  400.24
      4       1  499.21  517.04  518.52  517.40  521.00  736.64  540.97  728.17
      1       2  327.06  338.74  337.82  338.42  336.75  308.46  349.49  325.59
      2       3  299.95  310.67  309.72  310.35  311.23  339.56  348.96  342.36
      1       3  276.37  286.24  285.30  285.93  285.80  267.92  312.21  279.09
      2       4  295.68  306.25  305.57  306.03  305.12  285.29  319.87  300.39
      3       2  329.89  341.67  341.60  341.64  342.10  362.66  341.59  350.27
      1       4  272.39  282.12  281.43  281.90  280.20  225.15  285.98  245.04
      3       3  278.54  288.49  288.25  288.44  289.39  304.62  304.18  298.23
      4       2  335.36  347.34  348.25  347.62  347.94  358.19  322.98  332.13
      3       4  274.39  284.19  284.22  284.22  283.44  254.65  277.99  259.88
      4       3  282.96  293.07  293.64  293.27  293.61  304.88  286.66  281.95
      4       4  278.61  288.56  289.41  288.85  287.87  244.03  261.36  244.63
      2       5  213.82  221.46  221.38  221.48  221.01  180.81  206.28  174.54
      2       6  233.62  241.97  242.17  242.08  241.81  177.61  218.04  184.96
      1       5  196.81  203.84  203.72  203.85  202.55  147.80  183.65  143.99
      1       6  215.02  222.71  222.85  222.80  221.60  152.39  194.11  153.14
      3       5  197.75  204.81  205.24  205.00  204.18  156.17  176.15  148.02
      3       6  216.05  223.77  224.53  224.05  223.69  165.21  186.14  159.00
      4       5  200.32  207.48  208.54  207.85  206.50  146.12  163.27  136.56
      4       6  218.85  226.67  228.16  227.16  226.42  153.23  172.50  148.14
"""

study = tariffopt.Study.from_toml(Path(__file__).with_name("yang_li_meng.toml"))
portfolio = study.read()

for severity, (printed, sigma, likelihood) in SEVERITIES.items():
    model = study.replace({"loss.severity": severity}).fit(portfolio)
    table, figures = model.coefficients().dropna(), model.parameters()
    print(f"\nTable 3, {severity}")
    print(table.assign(printed=LOGIT + printed).round(3).to_string(index=False))
    print(f"sigma {figures['severity_dispersion'] ** 0.5:.5f}, printed {sigma}")
    print(f"log-likelihood {figures['log_likelihood']:.2f}, printed {likelihood}")

print("\nTables 4 to 7: each principle's parameter, and a year's premium in each class")
ours, paper = class_premiums(study, portfolio, PARAMETERS, PREMIUMS)

simulated = study.replace({"premium.total.method": "bootstrap"})
total = simulated.targets(portfolio, simulated.fit(portfolio)).risk_total
print(f"\nBootstrap mean {total.samples.mean():,.0f}, printed 18,765,168")
print(f"99.5% quantile {total.amount:,.0f} +- {total.standard_error:,.0f}, printed 20,563,196")
