"""IMR-Pathload (Kang and Loguinov, IMR-Pathload: Robust Available Bandwidth Estimation under End-Host Interrupt
Delay, 2008).

Pathload's tests, on delays from which the sawtooth of interrupt coalescence has been smoothed away. It answers
once for each of its two de-noisers. It fails when a stream spans only a few interrupts.
"""

from bwtrace.estimators.interface import Method
from bwtrace.estimators.published.pathload import PATHLOAD, by_trend
from bwtrace.estimators.samples import long_trains
from bwtrace.passes.staging.evidence import PathEvidence
from bwtrace.stages.denoise import DENOISERS, denoised
from bwtrace.stages.pairwise import pairwise_tests
from bwtrace.tables.answer import Estimate
from bwtrace.tables.reason import because


def _run(evidence: PathEvidence) -> list[Estimate]:
    answers = []
    for name, denoiser in DENOISERS.items():
        verdicts = pairwise_tests(denoised(evidence.arrays, long_trains(evidence), denoiser))
        answer = by_trend(evidence, verdicts).answer(denoiser=name)
        answers.append(answer.also(because("denoised", denoiser=name)))
    return answers


IMR_PATHLOAD = Method(
    "imr-pathload",
    metrics=("available",),
    needs=PATHLOAD.needs,
    applies=PATHLOAD.applies,
    run=_run,
    misleads=PATHLOAD.misleads,
)
