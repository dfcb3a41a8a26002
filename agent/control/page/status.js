// SPDX-License-Identifier: GPL-2.0-or-later
// Draws status.json. Its text comes from strangers, so it only ever becomes
// text nodes, never markup.
'use strict';

const REFRESH_MS = 3000;
const NEIGHBOURS_SHOWN = 5;
const BARS = 60;
const ACCOUNTS_SHOWN = 20;

/** @typedef {{name: string, notes: Set<string>, isBad: boolean}} Neighbour */

/** @type {(tag: string, className: string, ...children: (Node|string)[]) => HTMLElement} */
function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

/** @type {(tag: string, attributes: Object<string, string|number>, text?: string) => SVGElement} */
function shape(tag, attributes, text = '') {
  const made = document.createElementNS('http://www.w3.org/2000/svg', tag);
  for (const [name, value] of Object.entries(attributes))
    made.setAttribute(name, String(value));
  made.textContent = text;
  return made;
}

/** @type {(id: string, ...children: (Node|string)[]) => void} */
const fill = (id, ...children) => document.getElementById(id).replaceChildren(...children);
/** @type {(count: number) => string} */
const number = count => count.toLocaleString('en');
/** @type {(part: number, whole: number) => string} */
const share = (part, whole) => whole ? `${(100 * part / whole).toFixed(1)}%` : '–';
/** @type {(count: number, noun: string) => string} */
const several = (count, noun) => `${number(count)} ${noun}${count === 1 ? '' : 's'}`;
/** @type {(endpoint: string) => string} */
const hostOf = endpoint => endpoint.replace(/:\d+$/, '').replace(/^\[|\]$/g, '');

/** @type {(count: number) => string} */
function bytes(count) {
  const units = ['B', 'KiB', 'MiB', 'GiB', 'TiB', 'PiB'];
  const power = Math.min(5, Math.floor(Math.log2(Math.max(count, 1)) / 10));
  return `${(count / 1024 ** power).toFixed(power ? 1 : 0)} ${units[power]}`;
}

/** @type {(seconds: number) => string} */
function duration(seconds) {
  const [size, unit] = [[86400, 'd'], [3600, 'h'], [60, 'min']]
    .find(([size]) => seconds >= 2 * size) ?? [1, 's'];
  return `${Math.floor(seconds / size)} ${unit}`;
}

/** @type {(status: any) => void} */
function drawTotals({agent, history, traffic}) {
  const now = history.at(-1);
  const uncached = field => traffic.reasons.reduce((sum, each) => sum + each[field], 0);
  const tiles = [
    ['Saved', bytes(now.saved_bytes),
     now.body_bytes ? `${share(now.saved_bytes, now.body_bytes)} of ${bytes(now.body_bytes)} served` : 'nothing served yet'],
    ['Hit rate', share(now.hits, now.requests), several(now.requests, 'request')],
    ['Not cached', bytes(uncached('bytes')), several(uncached('count'), 'transfer')],
    ['Memory', bytes(agent.cache.memory_used), `of ${bytes(agent.cache.memory_limit)}`],
    ['Connections', number(agent.connections), `on ${several(agent.workers, 'worker')}`],
  ];
  if (agent.cache.disk_limit)
    tiles.splice(4, 0, ['Disk', bytes(agent.cache.disk_used), `of ${bytes(agent.cache.disk_limit)}`]);

  document.title = `${agent.name} – tpot`;
  fill('name', agent.name);
  fill('about', `tpotd ${agent.version}, up ${duration(agent.uptime)}, ` +
       (agent.module ? 'with the module' : 'without the module'));
  fill('totals', ...tiles.map(([label, value, note]) => element('div', '',
    element('dt', '', label), element('dd', '', value, element('small', '', note)))));
}

/**
 * The parent proxies, and who is at the other end of a channel or a tunnel.
 * @type {(status: any) => {below: Neighbour[], above: Neighbour[]}}
 */
function neighbours({agent, subscriptions, tunnels}) {
  const below = new Map(), above = new Map();
  const note = (side, name, text, isBad) => {
    if (!side.has(name))
      side.set(name, {name, notes: new Set(), isBad: false});
    side.get(name).notes.add(text);
    side.get(name).isBad ||= isBad;
  };
  // A channel is dialled to the origin, and taken by whoever is on the way.
  const takers = new Map();

  for (const {address, state, reason} of agent.parents)
    note(above, hostOf(address), `parent proxy on port ${address.split(':').at(-1)}, ${reason ?? state}`, state === 'down');
  for (const flow of tunnels) {
    const isTaken = flow.role === 'proxy';
    if (!isTaken)
      takers.set(flow.origin, flow.proxy);
    note(isTaken ? below : above, isTaken ? hostOf(flow.source) : flow.proxy,
         `${flow.encap} tunnel${flow.state === 'open' ? '' : `, ${flow.state}`}`,
         flow.state !== 'open');
  }
  for (const {site, parents, children} of subscriptions)
    for (const [side, channels] of [[above, parents], [below, children]])
      for (const {peer, lease, subscriptions: count} of channels.filter(each => each.peer))
        note(side, (side === above && takers.get(peer)) || hostOf(peer),
             `${site.replace('http://', '')}: ${lease > 0 ? several(count, 'subscription') : 'no lease'}`, !(lease > 0));
  return {below: [...below.values()], above: [...above.values()]};
}

/** @type {(name: string, notes: string[], className?: string) => HTMLElement} */
const node = (name, notes, className = '') => element('div', `node ${className}`, name,
  ...notes.slice(0, 3).map(text => element('small', '', text)),
  ...notes.length > 3 ? [element('small', '', `and ${notes.length - 3} more`)] : []);

/** @type {(title: string, agents: Neighbour[], last: HTMLElement) => HTMLElement} */
function column(title, agents, last) {
  const more = agents.length - NEIGHBOURS_SHOWN;
  return element('div', '', element('small', '', title),
    ...agents.sort((a, b) => b.isBad - a.isBad || a.name.localeCompare(b.name))
      .slice(0, NEIGHBOURS_SHOWN).map(each => node(each.name, [...each.notes], each.isBad ? 'bad' : '')),
    ...more > 0 ? [element('small', '', `and ${more} more`)] : [], last);
}

/** @type {(status: any) => void} */
function drawHierarchy(status) {
  const {below, above} = neighbours(status);
  const ports = new Set(status.agent.listeners.map(
    ({kind, address}) => kind === 'intercept' ? 'intercepted' : `${kind} on ${address}`));
  const published = status.subscriptions.filter(each => each.publisher);

  fill('hierarchy',
    column('Below', below, node('Clients', [...ports], 'empty')),
    element('div', 'arrow', '→'),
    element('div', '', node(status.agent.name, published.map(each => `publishes ${each.site}`), 'own')),
    element('div', 'arrow', '→'),
    column('Above', above, node('Origins', above.length ? [] : ['no agent seen on the way'], 'empty')));
}

/** @type {(status: any) => void} */
function drawSavings({history}) {
  const left = 80, top = 8, height = 138;
  const width = document.getElementById('savings').clientWidth - left;
  const stride = Math.ceil(history.length / BARS), start = history[0].ms;
  const span = Math.max(history.at(-1).ms - start, 1);
  const points = history.filter((_, i) => i % stride === 0 && i < history.length - 2 || i === 0);
  points.push(history.at(-1));

  const bars = points.slice(1).map((to, i) => {
    const from = points[i], seconds = Math.max(to.ms - from.ms, 1000) / 1000;
    return {
      x: left + width * (from.ms - start) / span,
      width: Math.max(width * (to.ms - from.ms) / span - 1, 1),
      fetched: (to.body_bytes - from.body_bytes) / seconds,
      saved: Math.min(to.saved_bytes - from.saved_bytes, to.body_bytes - from.body_bytes) / seconds,
    };
  });
  const peak = 2 ** Math.ceil(Math.log2(Math.max(1024, ...bars.map(bar => bar.fetched))));
  const yOf = rate => top + height * (1 - rate / peak);
  const clock = ms => new Date(ms).toLocaleString('en-GB',
    span > 12 * 3600e3 ? {weekday: 'short', hour: '2-digit', minute: '2-digit'} : {timeStyle: 'medium'});

  fill('savings',
    ...[0, peak / 2, peak].flatMap(rate => [
      shape('line', {x1: left, x2: left + width, y1: yOf(rate), y2: yOf(rate)}),
      shape('text', {x: left - 6, y: yOf(rate) + 4, 'text-anchor': 'end'}, `${bytes(rate)}/s`)]),
    ...bars.flatMap(bar => ['fetched', 'saved'].map(kind => shape('rect',
      {class: kind, x: bar.x, width: bar.width, y: yOf(bar[kind]), height: height * bar[kind] / peak}))),
    shape('text', {x: left, y: 164}, clock(start)),
    shape('text', {x: left + width, y: 164, 'text-anchor': 'end'}, clock(start + span)));
}

/** @type {(id: string, titles: string[], rows: string[][], footnote: string) => void} */
function drawTable(id, titles, rows, footnote) {
  // A narrow screen has no row of titles, so each cell shows its own.
  const row = (tag, cells) => element('tr', tag === 'th' ? 'titles' : '', ...cells.map((text, i) => {
    const cell = element(tag, '', text);
    cell.dataset.title = titles[i];
    return cell;
  }));
  const last = element('td', 'empty', footnote);
  last.setAttribute('colspan', String(titles.length));
  fill(id, ...rows.length ? [row('th', titles)] : [], ...rows.map(cells => row('td', cells)),
       ...footnote ? [element('tr', '', last)] : []);
}

/** @type {(status: any) => void} */
function drawTraffic({traffic}) {
  for (const [id, title, all] of [['by-site', 'Site', traffic.sites], ['by-profile', 'Profile', traffic.profiles]]) {
    const named = all.slice(0, -1).sort((a, b) => b.served_bytes - a.served_bytes);
    const more = named.length - ACCOUNTS_SHOWN;
    let footnote = more > 0 ? `And ${number(more)} more: see tpotctl traffic.` : '';
    if (!named.length)
      footnote = `No ${title.toLowerCase()} is configured.`;
    drawTable(id, [title, 'Served', 'Fetched', 'Saved'],
      [...named.slice(0, ACCOUNTS_SHOWN), all.at(-1)].map(each => [
        each.name, bytes(each.served_bytes), bytes(each.fetched_bytes),
        bytes(each.saved_bytes) + (each.saved_bytes ? ` (${share(each.saved_bytes, each.served_bytes)})` : ''),
      ]), footnote);
  }
  drawTable('uncached', ['Host', 'Bytes', 'Times', 'Why', 'Next step'],
    traffic.hosts.map(each => [each.host, bytes(each.bytes), number(each.count), each.cause, each.next_step ?? '']),
    traffic.hosts.length ? '' : 'Nothing has been spliced or passed on yet.');
}

/** @type {(status: any) => void} */
function drawTables(status) {
  for (const [id, title] of [['sites', 'Site'], ['objects', 'URL']])
    drawTable(id, [title, 'Requests', 'Hits', 'Served', 'Saved'], status[id].map(each => [
      each.name.replace(/^http:\/\//, '') + (each.shortened ? '…' : ''), number(each.requests),
      share(each.hits, each.requests), bytes(each.bytes), bytes(each.saved_bytes),
    ]), status[id].length ? '' : 'Nothing has been asked for yet.');

  let footnote = status.more_tunnels ? 'There are more: see tpotctl tunnels.' : '';
  if (!status.tunnels.length)
    footnote = status.agent.module ? 'None is open.' : 'Tunnels need the module.';
  drawTable('tunnels', ['Role', 'Source', 'Origin', 'Proxy', 'Encapsulation', 'State', 'Age', 'Bytes'],
    status.tunnels.map(flow => [flow.role, flow.source, flow.origin, flow.proxy, flow.encap,
                                flow.state, duration(flow.age_ms / 1000), bytes(flow.bytes)]), footnote);
}

/** @returns {Promise<void>} */
async function refresh() {
  const trouble = document.getElementById('trouble');
  try {
    const status = await (await fetch('status.json', {signal: AbortSignal.timeout(10000)})).json();
    for (const draw of [drawTotals, drawHierarchy, drawTraffic, drawTables, drawSavings])
      draw(status);
    trouble.hidden = true;
  } catch (error) {
    trouble.textContent = `The agent does not answer (${error.message}). What follows is out of date.`;
    trouble.hidden = false;
  }
  setTimeout(refresh, REFRESH_MS);
}

refresh();
