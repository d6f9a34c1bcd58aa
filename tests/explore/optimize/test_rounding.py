import pytest

from jaxfilt import Factor, Goal, Study
from jaxfilt.explore.optimize.rounding import round_design

FACTORS = {"a": Factor(0.1, 7), "b": Factor(0.1, 7), "n": Factor(1, 9, integer=True)}


def build(*require):
    return Study(
        lambda x: {"sum": x["a"] + x["b"] + x["n"], "product": x["a"] * x["b"]},
        FACTORS,
        Goal(minimize="sum", require=require),
    )


def test_a_design_on_its_limit_is_rounded_to_the_feasible_side():
    rounded = round_design(build("product >= 2"), {"a": 2**0.5, "b": 2**0.5, "n": 1})  # 1.41 × 1.41 is too little
    assert sorted([rounded["a"], rounded["b"]]) == pytest.approx([1.41, 1.42], rel=1e-14)
    assert rounded["n"] == 1


def test_an_equality_keeps_the_digits_that_it_needs():
    rounded = round_design(build("product == 2"), {"a": 2**0.5, "b": 2**0.5, "n": 1})
    assert rounded["a"] * rounded["b"] == pytest.approx(2, rel=1e-6)
    assert rounded["a"] != 2**0.5


def test_only_the_named_factors_are_rounded_and_none_leaves_its_range():
    study = Study(lambda x: {"y": x["a"] + x["b"]}, {"a": Factor(0, 1.23456), "b": Factor(0, 1)}, Goal(maximize="y"))
    assert round_design(study, {"a": 1.23456, "b": 0.123456}, ["a"]) == {"a": 1.23456, "b": 0.123456}
