"""What can be read from the machine code: counts of instructions, and constants that it folds."""

import re

import pytest

from bench import instructions, sass
from gpusketch.backends.cuda import sources

LOOP = """
/*0000*/ MOV R0, RZ ;
/*0010*/ LDG.E R1, [R2] ;
/*0020*/ @P0 BRA 0x50 ;
/*0030*/ IADD3 R1, R1, R1, RZ ;
/*0040*/ ATOMS.ADD RZ, [R1], R3 ;
/*0050*/ @P1 BRA 0x10 ;
/*0060*/ EXIT ;
"""


def test_the_cheapest_turn_that_has_the_marks():
    code = sass.parsed(LOOP)
    assert len(sass.cheapest_turn(code, {"LDG": 1})) == 3
    assert len(sass.cheapest_turn(code, {"LDG": 1, "ATOMS": 1})) == 5
    with pytest.raises(ValueError, match="no loop has"):
        sass.cheapest_turn(code, {"ATOMS": 2})


def test_the_share_is_set_by_the_slowest_part():
    card = instructions.Card("test", 90, 1, hertz=1, bandwidth=8, shared_kib=64)

    def share(passes=1, **mix):
        return instructions.Cost(instructions.Mix(float, mix), 8, passes).share(card)

    assert (share(all=128), share(all=256), share(all=256, logic=256)) == (1, 0.5, 0.25)
    assert share(all=128, passes=4) == 0.25


@pytest.mark.slow
@pytest.mark.parametrize("job", instructions.JOBS)
def test_each_hot_loop_is_found(cupy, job):
    assert 10 < instructions.JOBS[job](instructions.CARDS[0]).mix["all"] < 1000


A, B, C = 0xF1E2D3C4B5A69788, 0x9E3779B185EBCA87, 0xC2B2AE3D27D4EB4F


@pytest.mark.parametrize(
    ("filename", "expression", "expected"),
    [
        ("strings.cu", f"product({A}ull, {B}ull, {C}ull)", A * B + C),
        ("strings.cu", f"rotate({A}ull, 27)", A << 27 | A >> 37),
        ("strings.cu", f"shifted_together({A % 2**32}u, {A >> 32}u, 32 + 8)", (A >> 8) % 2**32),
        ("tally.cu", f"wide({A >> 32}u, {B >> 32}u)", (A >> 32) * (B >> 32)),
    ],
)
def test_code_that_the_emulator_cannot_run(cupy, filename, expression, expected):
    """The assembler works these out for constant arguments, so the result is in the listing."""
    helpers = sources.source(filename).split("\n#define TALLY")[0]
    text = f"{helpers}\nKERNEL folded(u64* out) {{ *out = {expression}; }}"
    code = sass.instructions_of(text, "folded", 75)
    moved = (re.match(r"(?:IMAD\.)?MOV\S* .* (-?0x\w+) *$", each.text) for each in code)
    constants = {int(found[1], 16) % 2**32 for found in moved if found}
    assert {expected % 2**32, (expected >> 32) % 2**32} - {0} <= constants
