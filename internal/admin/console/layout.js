// Places the boxes of a graph in columns, so that data flows to the right where it can. Applications
// take the even columns and topics the odd ones, and a group keeps its boxes together in one. There are
// no more columns than fit the width, so a long chain turns back, and the page scrolls only downwards.
// It uses nothing of the browser's, and the same graph always gives the same places.

const boxGap = 14;
const blockGap = 20;
const laneGap = 8;
const framePadding = 8;
const frameTitle = 24;
const minColumnGap = 44;
const maxColumnGap = 140;
const maxBoxWidth = 250;
const minBoxWidth = 110;
const portGap = 10;
const maxGrownHeight = 90;
const maxColumns = 11;
const sweeps = 8;
// What an edge that points to the left costs, where one that spans a further column costs 1.
const backwardCost = 1.5;

const sum = (items, f) => items.reduce((total, item) => total + f(item), 0);
const most = (items, f) => items.reduce((best, item) => Math.max(best, f(item)), 0);
const mean = (items, f) => sum(items, f) / items.length;

// layout takes boxes {topic, group, width, height}, and edges {from, to} that each join an application and a topic
// by index. It returns the size of the whole, a rectangle for each box and each group, and a path for each edge.
export function layout(boxes, edges, width) {
  const nodes = boxes.map((box) => ({ ...box, near: [] }));
  const blocks = blocksOf(nodes);
  const links = edges.map(({ from, to }) => [nodes[from], nodes[to]]);
  for (const [from, to] of links) {
    from.block.next.push(to.block);
    to.block.previous.push(from.block);
  }
  const columns = fit(inFlowOrder(blocks), width);
  const routes = links.map(([from, to]) => route(from, to, columns));
  nodes.forEach(grow);
  const size = { width: spread(columns, width), height: stack(columns) };
  return {
    ...size,
    boxes: nodes.map(({ x, y, width, height }) => ({ x, y: y - height / 2, width, height })),
    frames: blocks.filter((block) => block.group).map(({ group, x, top, width, height }) => ({ group, x, y: top, width, height })),
    paths: pathsOf(routes),
  };
}

// A block is a group, a box that has none, or the lane of an edge that crosses a column.
function blocksOf(nodes) {
  const blocks = new Map();
  for (const node of nodes) {
    const key = node.group || node;
    if (!blocks.has(key)) blocks.set(key, { group: node.group, parity: node.topic ? 1 : 0, nodes: [], next: [], previous: [] });
    node.block = blocks.get(key);
    node.block.nodes.push(node);
  }
  return [...blocks.values()];
}

// inFlowOrder puts a block after those that feed it. A cycle is entered where the least flows in, for what flows out.
function inFlowOrder(blocks) {
  const left = new Map(blocks.map((block) => [block, block.previous.length]));
  const order = [];
  const waits = (block) => (left.get(block) === 0 ? -1 : (left.get(block) + block.parity) / (block.previous.length + block.next.length + 1) + (block.next.length ? 0 : 1));
  while (left.size) {
    const block = [...left.keys()].reduce((best, other) => (waits(other) < waits(best) ? other : best));
    left.delete(block);
    order.push(block);
    for (const next of block.next) if (left.has(next)) left.set(next, left.get(next) - 1);
  }
  return order;
}

// fit returns as many columns of blocks as the flow needs and the width holds.
function fit(blocks, width) {
  for (let limit = maxColumns; ; limit--) {
    assignColumns(blocks, limit);
    const first = Math.min(...blocks.map((block) => block.column));
    const columns = Array.from({ length: most(blocks, (block) => block.column) - first + 1 }, () => ({ blocks: [] }));
    for (const block of blocks) {
      block.column -= first;
      columns[block.column].blocks.push(block);
    }
    const room = width - minColumnGap * (columns.length - 1);
    for (const column of columns) {
      column.width = most(column.blocks, (block) => Math.min(most(block.nodes, (node) => node.width), maxBoxWidth) + 2 * inset(block));
    }
    const needed = sum(columns, (column) => column.width);
    if (needed <= room) return columns;
    if (limit === 2) {
      for (const column of columns) column.width = Math.max(minBoxWidth, Math.floor(column.width * room / needed));
      return columns;
    }
  }
}

const inset = (block) => (block.group ? framePadding : 0);

// assignColumns follows the flow, and then moves each block to where its edges cost least.
function assignColumns(blocks, limit) {
  const cost = (from, to) => (to > from ? to - from : from - to + backwardCost);
  const known = (others) => others.filter((other) => other.column !== undefined);
  const settle = (block) => {
    const [previous, next] = [known(block.previous), known(block.next)];
    const at = (column) => sum(previous, (other) => cost(other.column, column)) + sum(next, (other) => cost(column, other.column));
    for (let column = block.parity; column < limit; column += 2) if (at(column) < at(block.column)) block.column = column;
  };
  for (const block of blocks) block.column = undefined;
  for (const block of blocks) {
    block.column = Math.max(block.parity, most(known(block.previous), (other) => other.column + 1));
    if (block.column >= limit) {
      block.column -= 2;
      settle(block);
    }
  }
  for (let pass = 0; pass < 2; pass++) {
    blocks.toReversed().forEach(settle);
    blocks.forEach(settle);
  }
}

// route returns the nodes that an edge passes, with a lane in each column between its ends.
function route(from, to, columns) {
  const step = Math.sign(to.block.column - from.block.column);
  const nodes = [from];
  for (let column = from.block.column + step; column !== to.block.column; column += step) {
    const lane = { lane: true, height: 0, near: [] };
    lane.block = { column, lane: true, nodes: [lane] };
    columns[column].blocks.push(lane.block);
    nodes.push(lane);
  }
  nodes.push(to);
  for (let i = 1; i < nodes.length; i++) {
    nodes[i].near.push(nodes[i - 1]);
    nodes[i - 1].near.push(nodes[i]);
  }
  return nodes;
}

// grow makes room along a box's sides for its edges.
function grow(node) {
  const right = node.near.filter((other) => other.block.column > node.block.column).length;
  node.height = Math.max(node.height, Math.min(portGap * (Math.max(right, node.near.length - right) + 1), maxGrownHeight));
}

// spread gives each block and node its x, and returns the width of all.
function spread(columns, width) {
  const free = Math.max(width - sum(columns, (column) => column.width) - minColumnGap * (columns.length - 1), 0);
  // The gap before a column is wider if more edges cross it.
  const crossing = (column, i) => sum(column.blocks.flatMap((block) => block.nodes), (node) => node.near.filter((other) => other.block.column < i).length);
  const shares = columns.map((column, i) => (i ? 1 + crossing(column, i) : 0));
  let x = 0;
  for (const [i, column] of columns.entries()) {
    if (i) x += Math.floor(Math.min(minColumnGap + free * shares[i] / sum(shares, Number), maxColumnGap + 2 * shares[i]));
    for (const block of column.blocks) {
      Object.assign(block, { x, width: column.width });
      for (const node of block.nodes) Object.assign(node, { x: x + inset(block), width: column.width - 2 * inset(block) });
    }
    x += column.width;
  }
  return x;
}

// stack orders each column and gives it its heights, so that nodes are level with their neighbours. It returns the height of all.
function stack(columns) {
  for (let sweep = 0; sweep <= sweeps; sweep++) {
    const rightwards = sweep % 2 === 0;
    for (const column of rightwards ? columns : columns.toReversed()) {
      for (const block of column.blocks) aim(block, sweep >= sweeps - 2 ? 0 : rightwards ? -1 : 1);
      column.blocks.sort((a, b) => a.wanted + a.height / 2 - (b.wanted + b.height / 2));
      pack(column.blocks);
    }
  }
  const blocks = columns.flatMap((column) => column.blocks).sort((a, b) => a.top - b.top);
  // Close the gaps that run across all columns.
  let bottom = -2 * blockGap;
  let shift = -Infinity;
  for (const block of blocks) {
    shift = Math.max(shift, block.top - bottom - 2 * blockGap);
    place(block, Math.round(block.top - shift));
    bottom = Math.max(bottom, block.top + block.height);
  }
  return bottom;
}

// aim orders a block's nodes, and finds the top that puts them level with their neighbours on one side, or on both.
function aim(block, side) {
  for (const node of block.nodes) {
    const placed = node.near.filter((other) => other.y !== undefined);
    const facing = placed.filter((other) => other.block.column - block.column === side);
    node.wanted = placed.length ? mean(facing.length ? facing : placed, (other) => other.y) : node.y ?? 0;
  }
  block.nodes.sort((a, b) => a.wanted - b.wanted);
  let offset = block.group ? frameTitle : 0;
  for (const node of block.nodes) {
    node.offset = offset + node.height / 2;
    offset += node.height + boxGap;
  }
  block.height = offset - boxGap + inset(block);
  block.wanted = mean(block.nodes, (node) => node.wanted - node.offset);
}

// pack puts blocks in their order as near to where they want to be as they can get without overlapping.
function pack(blocks) {
  const runs = [];
  let start = 0;
  blocks.forEach((block, i) => {
    const above = blocks[i - 1];
    if (above) start += above.height + (above.lane && block.lane ? laneGap : above.group || block.group ? blockGap : boxGap);
    block.start = start;
    // A run is a stretch of blocks that touch, and so move together.
    let run = { count: 1, total: block.wanted - start };
    while (runs.length && runs.at(-1).total / runs.at(-1).count > run.total / run.count) {
      const last = runs.pop();
      run = { count: run.count + last.count, total: run.total + last.total };
    }
    runs.push(run);
  });
  let i = 0;
  for (const run of runs) for (const end = i + run.count; i < end; i++) place(blocks[i], blocks[i].start + run.total / run.count);
}

function place(block, top) {
  block.top = top;
  for (const node of block.nodes) node.y = top + node.offset;
}

// pathsOf draws each route. The edges at one side of a box are spread along it, in the order in which they leave.
function pathsOf(routes) {
  const sides = new Map();
  const port = (node, toward) => {
    const right = toward.block.column > node.block.column;
    if (!sides.has(node)) sides.set(node, [[], []]);
    const point = { x: right ? node.x + node.width : node.x, toward: toward.y };
    sides.get(node)[Number(right)].push(point);
    return point;
  };
  const hops = routes.map((nodes) => nodes.slice(1).map((to, i) => [port(nodes[i], to), port(to, nodes[i])]));
  for (const [node, both] of sides) {
    for (const points of both) {
      const step = Math.min(portGap, Math.max(node.height - 16, 0) / Math.max(points.length - 1, 1));
      points.sort((a, b) => a.toward - b.toward).forEach((point, i) => { point.y = (node.y + step * (i - (points.length - 1) / 2)).toFixed(1); });
    }
  }
  return hops.map((pairs) => pairs.map(([a, b], i) => {
    // A short straight piece at each end clears the frame, and keeps the arrowhead level.
    const lead = Math.sign(b.x - a.x) * framePadding;
    const middle = (a.x + b.x) / 2;
    return `${i ? "L" : "M"}${a.x} ${a.y}h${lead / 2}C${middle} ${a.y} ${middle} ${b.y} ${b.x - lead} ${b.y}H${b.x}`;
  }).join(""));
}
