# SPDX-License-Identifier: GPL-2.0-or-later
"""What a benchmark's figures must reach. A miss does not stop the run, so that
every figure is still printed, but it decides the exit status."""
import sys


class Targets:
    def __init__(self) -> None:
        self.missed: list[str] = []

    def at_most(self, what: str, value: float, limit: float) -> None:
        if not value <= limit:
            self.missed.append(f'{what} is {value:,.4g}, over {limit:,}')

    def at_least(self, what: str, value: float, limit: float) -> None:
        if not value >= limit:
            self.missed.append(f'{what} is {value:,.4g}, under {limit:,}')

    def report(self) -> int:
        """Names each miss, and returns the exit status."""
        for miss in self.missed:
            print(f'Missed: {miss}', file=sys.stderr)
        return 1 if self.missed else 0
