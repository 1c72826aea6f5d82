"""The experiments of the papers that rsenv follows."""

from rsenv.naming import Entry

PAPERS = {
    "zhou-peng": Entry("rsenv.workbench.papers.zhou_peng:EXPERIMENTS", "Zhou and Peng (2024)"),
    "si-zheng": Entry("rsenv.workbench.papers.si_zheng:EXPERIMENTS", "Si and Zheng (2022)"),
    "wang-kim-zhou": Entry("rsenv.workbench.papers.wang_kim_zhou:EXPERIMENTS", "Wang, Kim and Zhou (2024)"),
    "wu-zhou": Entry("rsenv.workbench.papers.wu_zhou:EXPERIMENTS", "Wu and Zhou (2019)"),
}
