"""Every verb's kernels go through XLA's real compiler for an H100, which needs no card."""

import pytest

from benchmarks import accelerator

pytestmark = [
    pytest.mark.slow,
    pytest.mark.gpu_compiler,
    pytest.mark.skipif(not accelerator.is_available(), reason="needs XLA's GPU compiler: see CONTRIBUTING.md"),
]
SECONDS_FOR_ALL_VERBS = 900  # several times what they take. It is there to catch a compiler that hangs


@pytest.mark.parametrize("example", ["felt-bag", "sand-filter"])
def test_every_verb_compiles_and_its_blocks_fit_the_card(example):
    kernels_by_job = accelerator.in_own_process(example, list(accelerator.JOBS), SECONDS_FOR_ALL_VERBS)
    for job, kernels in kernels_by_job.items():
        assert kernels, job
        assert all(kernel["launches"] > 0 for kernel in kernels), job
        assert max(kernel["bytes"] for kernel in kernels) <= accelerator.FREE_BYTES, job
