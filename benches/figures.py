"""What a benchmark gives."""

import dataclasses


@dataclasses.dataclass
class Figure:
    what: str
    ours: str
    beside: str = ""
    result: str = ""
    aim: str = ""
    is_met: bool | None = None

    def __str__(self) -> str:
        verdict = {True: "yes", False: "**no**", None: ""}[self.is_met]
        return f"| {' | '.join([*dataclasses.astuple(self)[:-1], verdict])} |"


def duration(seconds: float) -> str:
    return f"{seconds * 1000:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def mebibytes(size: float) -> str:
    return f"{size / 2**20:,.1f} MiB"
