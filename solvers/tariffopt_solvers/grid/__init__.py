"""The tariff on a grid: a MILP on HiGHS, by outer approximation."""
