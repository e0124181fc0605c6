"""Seeded model files in many layouts, and ways to damage them."""

import re

NAMES = [
    "x", "y1", "e5", "flow[a,b]", "ship(1,-2)", "größe", "RHS", "bin_1", "inflow", "Max1", "st1",
    "a_name_of_more_than_sixteen_bytes", "a_name_of_more_than_sixteen_bytez", "eightchr", "c.1",
]  # fmt: skip
NUMBERS = ["1", "0", "2.5", "3.", ".5", "1e3", "1E-2", "0.1234567890123456789", "17", "1e+2"]
_ODD_WORDS = r"""
    + - : <= >= = == < => -> * ^ [ ] $ $x \ inf -inf +Infinity nan free FREE 1e30 -1e20 1e400 1d2
    1_0 1,5 3x -x --1 +-1 x: obj: r1: r0 S1:: bin gen end End st st: Bounds bounds min Generals
    subject to semi sos ROWS COLUMNS RHS RANGES BOUNDS ENDATA NAME OBJSENSE MAX N n L E UP up LO FX
    BV FR MI PL SC LI 'MARKER' 'INTORG' 'INTEND' 'MARKER'x *SENSE:Maximize obj x[a:b] x[1+2] x+y -0
"""
ODD_WORDS = [*_ODD_WORDS.split(), "\u2212", "\u22121", "\u0663", "\xa0", "\x0c", "\x00"]


def lp_text(rng):
    names = rng.sample(NAMES, rng.randint(1, 6))

    def terms(constant=False):
        parts = []
        for at in range(rng.randint(1, 4)):
            sign = rng.choice(["+", "-", "+ ", "- ", "+ -", "- -"] + [""] * 3 * (at == 0))
            factor = rng.choice(["", f"{rng.choice(NUMBERS)} "])
            parts.append(sign + factor + rng.choice(names))
        if constant:
            parts.insert(rng.randint(1, len(parts)), rng.choice("+-") + rng.choice(NUMBERS))
        return "".join(rng.choice([" ", " ", "\n ", "\t", "\n"]) + part for part in parts)

    lines = ["\\ a comment", rng.choice(["Minimize", "max", "MAXIMUM"])]
    lines += [rng.choice(["", " obj:"]) + terms(rng.random() < 0.4)]
    lines += [rng.choice(["Subject To", "st", "s.t."])]
    for row in range(rng.randint(0, 4)):
        side = rng.choice(["", "-", "+", "- "]) + rng.choice(NUMBERS)
        label = rng.choice([f" row{row}:", f" 1-{row}:", ""])
        lines.append(f"{label}{terms()} {rng.choice(['<=', '>=', '=', '=<', '>'])} {side}")
    forms = ["-2 <= {} <= 9", "{} free", "{} <= 4", "{} >= -inf", "{} = 1", "-1 <= {}", "7 >= {}"]
    lines += ["Bounds", *(" " + rng.choice(forms).format(rng.choice(names)) for _ in range(3))]
    for heading in rng.sample(["Binaries", "gen", "semi-continuous", "Integers"], 2):
        listed = rng.sample(names, rng.randint(0, len(names)))
        lines += [heading, rng.choice([" ", "\n ", "\n"]).join(["", *listed])]
    return "\n".join([*lines, "End"]) + rng.choice(["", "\n"])


def mps_text(rng):
    rows, columns = (rng.sample(NAMES, rng.randint(1, 5)) for _ in range(2))

    def pairs(first):
        chosen = rng.sample(rows, rng.randint(1, len(rows)))
        given = [f"{row} {rng.choice(['', '-'])}{rng.choice(NUMBERS)}" for row in chosen]
        step = rng.randint(1, 2)
        return [
            f"  {first}\t{'  '.join(given[at : at + step])}" for at in range(0, len(given), step)
        ]

    lines = [rng.choice(["* a comment", "*SENSE:Maximize"]), rng.choice(["NAME", "NAME  a  b"])]
    lines += rng.choice([[], ["OBJSENSE", "  MAX"], ["OBJSENSE MIN"]])
    lines += ["ROWS", *(f" {rng.choice('NLGE')} {row}" for row in rows), "COLUMNS"]
    for column in columns:
        lines += rng.choice([[], [" M 'MARKER' 'INTORG'"], [" M 'MARKER' 'INTEND'"], ["* more"]])
        lines += pairs(column)
    for section in ("RHS", "RANGES"):
        lines += rng.choice([[], [section], [section, *pairs(rng.choice(["", "SET"]))]])
    bounds = ["UP {} 20", "LO {} -1", "FX {} 2", "LI {} 0", "UI {} 7", "SC {} 9", "SI {} 9"]
    bounds += ["FR {}", "MI {}", "PL {}", "BV {}", "BV {} 1"]
    lines += ["BOUNDS"]
    lines += [" " + rng.choice(bounds).format(f"B {rng.choice(columns)}") for _ in range(3)]
    return "\n".join([*lines, "ENDATA"]) + rng.choice(["", "\n"])


def damaged(text, rng):
    """With one word, gap or line dropped, replaced, doubled or moved."""
    pieces = re.split(rng.choice([r"(\s+)", r"(\s+)", r"(?<=\n)"]), text)
    at, word = rng.randrange(len(pieces)), rng.choice(ODD_WORDS)
    pieces[at] = rng.choice(
        ["", "\n", " ", word, word, f"{pieces[at]} {word} ", f"\n{word}\n", 2 * pieces[at],
         rng.choice(pieces), pieces[at] + word]
    )  # fmt: skip
    return "".join(pieces)
