"""Gao and Yu (2023), "Parametric expectile regression and its application for premium
calculation": Tables 2 and 4 to 6, and the total. gao_yu_gini.py has Table 7.

Table 4 does not minimise the paper's own loss, so it and TSPER differ; see docs/papers.md.
"""

from pathlib import Path

import tariffopt
from paper_tables import class_premiums

PARAMETERS = {
    "EVPP": 0.0832, "SDPP": 0.0161,
    "TSQR": 0.9632, "TSPQR": 0.9612, "TSER": 0.9952, "TSPER": 0.9971,
}  # fmt: skip
# In each part: the intercept, veh_age 2 to 4, and agecat 2 to 6.
COEFFICIENTS = [
    -1.406, 0.031, -0.095, -0.190, -0.199, -0.260, -0.303, -0.533, -0.536,  # Table 2
    5.692, 0.036, 0.090, 0.124, -0.034, -0.044, -0.060, -0.073, -0.047,  # Table 4: 1
    1.978, 0.089, 0.141, 0.245, -0.378, -0.372, -0.407, -0.459, -0.318,  # tau
    0.530, -0.026, -0.061, -0.110, 0.132, -0.066, 0.124, 0.077, -0.064,  # tau^2
    7.808, 0.051, 0.078, 0.169, -0.224, -0.335, -0.320, -0.439, -0.355,  # Table 5
]  # fmt: skip
PREMIUMS = """
veh_age  agecat    pure    EVPP    SDPP    TSQR   TSPQR    TSER   TSPER
      1       1  484.58  524.92  519.20  652.09  684.29  531.36  516.92
      2       1  522.88  566.41  559.75  853.30  845.05  606.50  585.60
      3       1  484.98  525.35  521.07  805.71  756.06  575.53  560.21
      4       1  491.20  532.09  529.26  753.78  711.24  569.46  558.80
      1       2  329.07  356.47  354.68  318.07  340.80  329.82  329.49
      2       2  355.42  385.00  382.70  405.28  417.48  377.31  373.05
      3       2  328.44  355.78  355.09  379.77  368.06  356.71  355.32
      4       2  331.81  359.43  359.87  374.54  341.51  351.92  353.27
      1       3  279.83  303.12  302.19  276.27  295.05  294.11  293.69
      2       3  302.31  327.48  326.14  346.50  360.40  336.57  332.54
      3       3  279.08  302.31  302.34  323.96  316.28  318.23  316.47
      4       3  281.74  305.19  306.23  323.14  292.14  313.97  314.46
      1       4  274.05  296.86  296.36  236.18  265.21  278.31  281.38
      2       4  296.12  320.77  319.90  299.86  323.46  318.77  318.70
      3       4  273.17  295.91  296.37  268.92  282.27  300.66  302.87
      4       4  275.65  298.59  300.06  257.57  259.40  296.14  300.62
      1       5  199.67  216.29  217.68  153.49  158.40  198.99  203.92
      2       5  215.94  233.92  235.14  188.09  191.15  228.27  231.10
      3       5  198.53  215.05  217.23  165.06  162.20  214.86  218.69
      4       5  199.86  216.49  219.51  150.11  145.22  211.30  216.36
      1       6  216.63  234.66  236.19  155.37  167.55  205.76  212.24
      2       6  234.28  253.78  255.14  191.44  201.50  236.02  240.50
      3       6  215.38  233.31  235.69  170.76  173.16  222.25  227.72
      4       6  216.81  234.86  238.16  160.74  156.43  218.65  225.41
"""

study = tariffopt.Study.from_toml(Path(__file__).with_name("gao_yu.toml"))
portfolio = study.read()

print("Tables 2, 4 and 5")
table = study.scenario("TSPER").fit(portfolio).coefficients().dropna()
print(table.assign(printed=COEFFICIENTS).round(3).to_string(index=False))

print("\nTable 6: each method's loading or level, and a year's premium in each class")
ours, paper = class_premiums(study, portfolio, PARAMETERS, PREMIUMS)

resampled = study.replace({"premium.total.method": "resample"})
total = resampled.targets(portfolio, resampled.fit(portfolio)).risk_total
print(f"\nResampled total {total.amount:,.0f} +- {total.standard_error:,.0f}, printed 10,031,705")
