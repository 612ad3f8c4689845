"""The works that a methods paragraph may cite, by the words that cite them."""

_WORKS = (
    ("Bonarius et al.", 2021, "IEEE Transactions on Biomedical Engineering 68(4)"),
    ("Bowman et al.", 2021, "Cell Reports Methods 1(4)"),
    ("Fischer et al.", 2016, "Scientific Reports 6"),
    ("Fisher", 1993, "Statistical Analysis of Circular Data. Cambridge University Press"),
    ("Forger et al.", 1999, "Journal of Biological Rhythms 14(6)"),
    ("Hannay et al.", 2019, "Journal of Biological Rhythms 34(6)"),
    ("Ike et al.", 2023, "45th Conference of the IEEE Engineering in Medicine and Biology Society"),
    ("Jewett et al.", 1999, "Journal of Biological Rhythms 14(6)"),
    ("Kim et al.", 2023, "SIAM Journal on Applied Mathematics"),
    ("Phillips et al.", 2017, "Scientific Reports 7"),
    ("Reid et al.", 2014, "PLoS ONE 9(4)"),
    ("Van Someren et al.", 1999, "Chronobiology International 16(4)"),
    ("Witting et al.", 1990, "Biological Psychiatry 27(6)"),
    ("Wittmann et al.", 2006, "Chronobiology International 23(1-2)"),
)
CITATIONS = {f"{who} {year}": f"{who} ({year}). {where}." for who, year, where in _WORKS}
