"""Table 2 of "GLM and quantile regression models in a priori ratemaking": claim cost by age.

The GLM column reproduces. The EQRM column is the 0.75 quantile in the first two bands, from
rounded coefficients, and not in all the others; see docs/papers.md.
"""

import tariffopt
from paper_tables import AGE_BREAKS, cost_glm, motorcycle_claims

AGES = {"agarald": {"breaks": AGE_BREAKS, "reference": "<21"}}
PRINTED_GLM = [12_536, 24_408, 37_578, 32_500, 24_292, 27_221, 11_077]
PRINTED_EQRM = [14_472, 37_798, 53_637, 34_892, 23_156, 16_815, 12_708]

claims = motorcycle_claims()
glm = cost_glm(AGES).run(claims)
eqrm = tariffopt.fit_eqrm(claims, amount="skadkost", factors=AGES, level=0.75)

table = eqrm.rates.drop(columns="factor").assign(
    EQRM=eqrm.base * eqrm.rates["rate"],
    printed_EQRM=PRINTED_EQRM,
    GLM=glm.cells()["expected_loss"],
    printed_GLM=PRINTED_GLM,
)
print(f"EQRM's base is {eqrm.base:,.0f}, with standard error {eqrm.base_standard_error:,.0f}")
print(table.round(2).to_string(index=False))
