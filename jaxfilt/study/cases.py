"""One design under several duties. Each case's outputs stand beside the design's own, under the case's name."""

from collections.abc import Collection

from jaxfilt.common.errors import InputError
from jaxfilt.common.variables import Values

# Each case is one more copy of the model in the traced program. A user's function may be far cheaper than ours.
MOST_CASES, MOST_CASES_OF_A_FUNCTION = 1000, 10_000


def check_case_count(cases: Collection[str], is_built_in: bool) -> None:
    """Refuse more cases than can be traced in a few minutes."""
    most = MOST_CASES if is_built_in else MOST_CASES_OF_A_FUNCTION
    if len(cases) > most:
        raise InputError(
            f"there are {len(cases):,} cases, and the limit is {most:,}, as each is compiled on its own. "
            "Keep the duties that decide the design, and sweep the rest as a table of designs."
        )


def in_case(case: str, output: str) -> str:
    """The name of an output in a case. An auxiliary output stays one."""
    return f"{'_' * output.startswith('_')}{case}_{output}"


def split(name: str, cases: Collection[str]) -> tuple[str, str]:
    """The inverse of `in_case`. The case is "" for an output of the design's own."""
    for case in sorted(cases, key=len, reverse=True):
        output = name.removeprefix("_").removeprefix(f"{case}_")
        if output and in_case(case, output) == name:
            return case, output
    return "", name


def of_case(case: str, outputs: Values) -> Values:
    """A case's outputs, under their plain names."""
    named = ((*split(name, [case]), value) for name, value in outputs.items())
    return {name: value for own, name, value in named if own}
