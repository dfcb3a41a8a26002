# SPDX-License-Identifier: GPL-2.0-or-later
"""Results as Markdown tables and as a plot."""
import statistics
from pathlib import Path
from typing import Any, Optional

from ..targets import Targets
from .rows import ROWS
from .servers import PEERS

Results = dict[str, Any]
LABELS = {'trafficserver': 'Traffic Server', 'varnish': 'Varnish',
          'squid': 'Squid', 'haproxy': 'HAProxy',
          'haproxy-splice': 'HAProxy with `splice-auto`'}
METRICS = {'per_cpu_second': 'Requests per CPU-second',
           'per_second': 'Requests per second',
           'p99_ms': '99th percentile of latency, in ms'}
MISSED = '**missed**'


def label(name: str) -> str:
    return LABELS.get(name, name)


def number(value: float) -> str:
    """Three significant digits."""
    rounded = float(f'{value:.3g}')
    return f'{rounded:,.0f}' if rounded >= 100 else f'{rounded:g}'


def values(samples: Any, metric: str) -> list[float]:
    """Empty for a server that failed the row, or was left out."""
    return [s[metric] for s in samples] if isinstance(samples, list) else []


def cell(samples: Any, metric: str) -> str:
    if not (seen := values(samples, metric)):
        return 'failed' if samples else '-'
    middle = statistics.median(seen)
    return f'{number(middle)} ±{(max(seen) - min(seen)) / 2 / middle:.0%}'


def lead(row: Results, metric: str) -> Optional[float]:
    """tpotd's median over the best peer's."""
    peers = [statistics.median(seen) for peer in PEERS
             if (seen := values(row.get(peer.name), metric))]
    ours = values(row.get('tpotd'), metric)
    if not peers or not ours:
        return None
    best = min(peers) if metric == 'p99_ms' else max(peers)
    return statistics.median(ours) / best


def verdict(name: str, row: Results, metric: str) -> list[str]:
    if (ratio := lead(row, metric)) is None:
        return ['-', '-']
    if metric == 'per_cpu_second':
        target, met = f'{ROWS[name].target}', ratio >= ROWS[name].target
    elif metric == 'p99_ms' and name == 'hit-1k':
        target, met = 'under 1', ratio < 1
    else:
        return [f'{ratio:.2f}', '']
    return [f'{ratio:.2f}', f'{target}: {"met" if met else MISSED}']


def table(lines: list[list[str]], has_targets: bool) -> str:
    """The last column of the lines is the targets."""
    lines = lines if has_targets else [line[:-1] for line in lines]
    widths = [max(map(len, column)) for column in zip(*lines)]
    lines = [lines[0], ['-' * width for width in widths], *lines[1:]]
    return ''.join('| ' + ' | '.join(map(str.ljust, line, widths)) + ' |\n'
                   for line in lines)


def comparison(results: Results, metric: str, has_targets: bool) -> str:
    names = list(results['servers'])
    return f'{METRICS[metric]}:\n\n' + table(
        [['Load', *map(label, names), 'tpotd / best other', 'Target']] +
        [[ROWS[name].title, *(cell(row.get(n), metric) for n in names),
          *verdict(name, row, metric)]
         for name, row in results['rows'].items()], has_targets)


def scale(results: Results, has_targets: bool) -> str:
    lines = [['At scale', 'tpotd', 'Target']]
    for name, figures in results['scale'].items():
        if isinstance(figures, str):
            lines.append([name, 'failed', ''])
            continue
        for f in figures:
            met = 'met' if f['value'] <= (f['limit'] or 0) else MISSED
            lines.append([f['title'], f'{number(f["value"])} {f["unit"]}',
                          f'at most {f["limit"]:,}: {met}' if f['limit']
                          else ''])
    return table(lines, has_targets)


def judge(results: Results) -> Targets:
    """A row that tpotd failed is a miss too."""
    targets = Targets()
    for name, row in results['rows'].items():
        title = ROWS[name].title
        if isinstance(row.get('tpotd'), str):
            targets.missed.append(f'{title}: {row["tpotd"]}')
        for metric in METRICS:
            ratio, target = verdict(name, row, metric)
            if target.endswith(MISSED):
                targets.missed.append(f'{title}: {METRICS[metric]}: {ratio} '
                                      "times the best peer's")
    for name, figures in results['scale'].items():
        if isinstance(figures, str):
            targets.missed.append(f'{name}: {figures}')
            continue
        for f in figures:
            if f['limit']:
                targets.at_most(f['title'], f['value'], f['limit'])
    return targets


def markdown(results: Results, has_targets: bool = True) -> str:
    versions = ', '.join(f'{label(name)} {version}' for name, version
                         in results['servers'].items() if version)
    parts = [f'{results["machine"]}.\n{versions}.\nMedians of '
             f'{results["rounds"]} rounds of {results["seconds"]:g} s, '
             '± half their range.\n']
    if results['rows']:
        parts += [comparison(results, metric, has_targets)
                  for metric in METRICS]
    if results['scale']:
        parts.append(scale(results, has_targets))
    return '\n'.join(parts)


def plot_row(axes: Any, name: str, row: Results) -> None:
    colours = {'tpotd': '#1f6fb2', 'floor': '#dddddd'}
    for place, (server, samples) in enumerate(row.items()):
        seen = values(samples, 'per_cpu_second') or [0]
        middle = statistics.median(seen)
        axes.barh(place, middle, color=colours.get(server, '#999999'),
                  xerr=[[middle - min(seen)], [max(seen) - middle]],
                  error_kw={'linewidth': 0.8})
        axes.annotate(number(middle) if middle else 'no figure',
                      (max(seen), place), (4, 0), textcoords='offset points',
                      va='center')
    axes.set_title(ROWS[name].title, loc='left', fontweight='bold')
    axes.set_yticks(range(len(row)), map(label, row))
    axes.tick_params(length=0)
    axes.set_xticks([])
    axes.set_xlim(0, axes.get_xlim()[1] * 1.2)
    axes.invert_yaxis()
    axes.spines[['top', 'right', 'bottom']].set_visible(False)


def plot(results: Results, path: Path) -> None:
    from matplotlib import figure, rcParams     # slow, and only needed here
    rcParams.update({'svg.fonttype': 'none', 'svg.hashsalt': 'tpot',
                     'font.size': 9})
    lines = (len(results['rows']) + 1) // 2
    page = figure.Figure((9, 0.4 + 1.6 * lines), layout='constrained')
    page.suptitle('Requests per CPU-second of the server: median and range '
                  '(longer is better)')
    for place, (name, row) in enumerate(results['rows'].items(), 1):
        plot_row(page.add_subplot(lines, 2, place), name, row)
    page.savefig(path, metadata={'Date': None})


def publish(results: Results, page: Path) -> None:
    """Replaces what stands between the page's markers, and its plot."""
    begin, end = '<!-- bench-http -->\n', '<!-- /bench-http -->\n'
    before, rest = page.read_text().split(begin)
    page.write_text(before + begin + markdown(results, has_targets=False) +
                    end + rest.split(end)[1])
    plot(results, page.with_name('performance-cache.svg'))
