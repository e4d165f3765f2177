"""The periodic table."""

SYMBOLS = """? H He Li Be B C N O F Ne Na Mg Al Si P S Cl Ar K Ca Sc Ti V Cr Mn Fe Co Ni Cu Zn Ga Ge
As Se Br Kr Rb Sr Y Zr Nb Mo Tc Ru Rh Pd Ag Cd In Sn Sb Te I Xe Cs Ba La Ce Pr Nd Pm Sm Eu Gd Tb Dy
Ho Er Tm Yb Lu Hf Ta W Re Os Ir Pt Au Hg Tl Pb Bi Po At Rn Fr Ra Ac Th Pa U Np Pu Am Cm Bk Cf Es Fm
Md No Lr Rf Db Sg Bh Hs Mt Ds Rg Cn Nh Fl Mc Lv Ts Og""".split()  # noqa: SIM905

HYDROGEN, CARBON, NITROGEN, OXYGEN = 1, 6, 7, 8

# Standard atomic weights in g/mol (IUPAC), of the elements that have parameters.
MASSES = {
    1: 1.008, 6: 12.011, 7: 14.007, 8: 15.999, 9: 18.998, 11: 22.990, 12: 24.305, 15: 30.974,
    16: 32.06, 17: 35.45, 19: 39.098, 20: 40.078, 30: 65.38, 35: 79.904, 53: 126.904,
}  # fmt: skip

_NUMBERS = {symbol.upper(): number for number, symbol in enumerate(SYMBOLS) if number}
_NUMBERS |= {"D": HYDROGEN, "T": HYDROGEN}


def atomic_number(symbol: str) -> int | None:
    """Of a symbol in any letter case; None if there is no such element."""
    return _NUMBERS.get(symbol.upper())
