"""Claims or gains that are compared with a random threshold, which sets the next rate and premium."""

from paper_checks.framework import Paper
from paper_checks.threshold_thesis import chapter_2, chapter_3, chapter_4

paper = Paper(
    "Z. Li, Risk models with dependence and perturbation",
    chapter_2.chapter.checks | chapter_3.chapter.checks | chapter_4.chapter.checks,
)
