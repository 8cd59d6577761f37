"""Write small .nl files, in text and binary form."""

import struct


def nl_text(n, m, segments, *, objectives=1, defined=0, integers=0, entries=(0, 0)):
    """The segments come as one string, with a bar between lines."""
    header = [
        *("g3 1 1 0", f"{n} {m} {objectives} 0 0", "0 0", "0 0", "0 0 0", "0 0 0 1"),
        *(f"0 {integers} 0 0 0", "{} {}".format(*entries), "0 0", f"{defined} 0 0 0 0"),
    ]
    return "|".join([*header, segments, ""]).replace("|", "\n")


def objective_only(expression, n=2):
    """The expression comes with a space between its items."""
    return nl_text(n, 0, f"O0 0|{expression.strip().replace(' ', '|')}|b" + "|3" * n)


# min (x0 − 1)² + |x1| v² + 2 x2, with v = 3 x0 + sin x1, and one row of each kind.
EVERY_SEGMENT = nl_text(
    3,
    5,
    "S4 2 scaling_factor|0 2.5|2 0.5|S1 1 priority|1 7|V3 1 0|0 3|o41|v1|"
    "C0|o2|v3|v2|C1|o35|o22|v0|n0|o39|o16|v0|v1|C2|o54|3|v0|v1|o44|v2|C3|n0|C4|n0|"
    "O0 0|o0|o5|o1|v0|n1|n2|o2|o15|v1|o77|v3|d2|0 0.5|4 -1|x3|0 0.5|1 0.25|2 1|"
    "r|0 -5 5|1 4|2 -1|3|4 2|b|0 -2 2|2 -3|1 9|k2|2|3|"
    "J3 1|0 1|J4 3|0 1|1 -1|2 1|G0 1|2 2",
    defined=1,
    entries=(4, 1),
)

_LAYOUTS = {"S": "iis", "V": "iii", "O": "ii", "J": "ii", "G": "ii", "n": "d", "s": "h"}


def to_binary(text, order="<", letter="b"):
    lines = text.splitlines()
    lines[0], lines[5] = letter + lines[0][1:], f"0 0 {'<>'.index(order) + 1} 1"
    data, pair, in_bounds = "".join(f"{line}\n" for line in lines[:10]).encode(), "id", False
    for line in lines[10:]:
        if line[0].isalpha():
            key, layout, in_bounds = line[0], _LAYOUTS.get(line[0], "i"), line[0] in "rb"
            pair = "ii" if key == "S" and not int(line[1]) & 4 else "id"
        elif in_bounds:
            key, layout = line[0], "ii" if line[0] == "5" else "dd"
        else:
            key, layout = "", pair
        data += key.encode()
        for kind, word in zip(layout, line[len(key) :].split(), strict=False):
            if kind == "s":
                data += struct.pack(f"{order}i", len(word)) + word.encode()
            else:
                if kind == "i" and letter != "b":
                    kind = "h" if key == "o" else "q" if letter == "h" and key != "l" else kind
                data += struct.pack(order + kind, float(word) if kind == "d" else int(word))
    return data


def saved(folder, content, name="model.nl"):
    path = folder / name
    path.unlink(missing_ok=True)  # some file systems flush a file that is overwritten
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path
