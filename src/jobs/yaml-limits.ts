import { CST, isAlias, isMap, isNode, isScalar, isSeq, Lexer, type Node } from "yaml";

export const MAX_FILE_BYTES = 1024 * 1024;
const MAX_TOKENS = 150_000;
const MAX_DEPTH = 32;
const MAX_ALIASES = 2000;
const MAX_VALUE_LENGTH = 16 * 1024;
/** What a file may come to once its aliases are written out. */
const MAX_EXPANDED = { values: 100_000, characters: 4 * MAX_FILE_BYTES };

export type Refuse = (offset: number, message: string) => Error;
type Weight = typeof MAX_EXPANDED;

const figure = (limit: number) => limit.toLocaleString("en-US");
const TOO_DEEP = `It nests more than ${MAX_DEPTH} deep.`;
/** The lexer yields these besides the file's own text. */
const MARKERS: string[] = [CST.SCALAR, CST.DOCUMENT, CST.FLOW_END];

/** Comes before parsing, whose time goes by the token: a megabyte of commas takes seconds. */
export function checkTokens(source: string, refuse: Refuse): void {
  let [tokens, depth, offset] = [0, 0, 0];
  for (const token of new Lexer().lex(source)) {
    if (MARKERS.includes(token)) continue;
    if (token === "[" || token === "{") depth++;
    if (token === "]" || token === "}") depth--;
    if (depth > MAX_DEPTH) throw refuse(offset, TOO_DEEP);
    if (++tokens > MAX_TOKENS) {
      const limit = `${figure(MAX_TOKENS)} YAML tokens`;
      throw refuse(offset, `It has more than ${limit}. Split it, or select disks by tag.`);
    }
    offset += token.length;
  }
}

/** Checks keys and aliases, and weighs what the aliases would expand to without expanding them. */
export function checkTree(root: unknown, refuse: Refuse): void {
  const refuseAt = (node: unknown, message: string) =>
    refuse((isNode(node) && node.range?.[0]) || 0, message);
  /** An anchor has no weight until its node has ended, which is how a cycle shows. */
  const anchors = new Map<string, { weight?: Weight }>();
  let aliases = 0;

  const childrenOf = (node: Node): unknown[] => {
    if (!isMap(node)) return isSeq(node) ? node.items : [];
    const seen = new Set<unknown>();
    return node.items.flatMap(({ key, value }) => {
      if (!isScalar(key))
        throw refuseAt(key, "A key must be plain text; put a value with { or [ in quotes.");
      if (seen.has(key.value))
        throw refuseAt(key, `The key "${String(key.value)}" is given twice.`);
      // The schema library would pass over it.
      if (key.value === "__proto__") throw refuseAt(key, '"__proto__" is not a key.');
      seen.add(key.value);
      return [key, value];
    });
  };

  const weigh = (node: unknown, depth: number): Weight => {
    if (!isNode(node)) return { values: 1, characters: 0 };
    if (depth > MAX_DEPTH) throw refuseAt(node, TOO_DEEP);
    if (isAlias(node)) {
      if (++aliases > MAX_ALIASES)
        throw refuseAt(node, `It has more than ${figure(MAX_ALIASES)} aliases.`);
      const { weight } = anchors.get(node.source) ?? {};
      if (weight) return weight;
      throw refuseAt(node, `No anchor &${node.source} ends before this alias.`);
    }
    const weight = { values: 1, characters: isScalar(node) ? (node.source?.length ?? 0) : 0 };
    if (weight.characters > MAX_VALUE_LENGTH)
      throw refuseAt(node, `A value has more than ${figure(MAX_VALUE_LENGTH)} characters.`);
    const anchored: { weight?: Weight } = {};
    if (node.anchor) anchors.set(node.anchor, anchored);
    for (const child of childrenOf(node)) {
      const added = weigh(child, depth + 1);
      for (const unit of ["values", "characters"] as const) {
        weight[unit] += added[unit];
        if (weight[unit] <= MAX_EXPANDED[unit]) continue;
        const limit = `${figure(MAX_EXPANDED[unit])} ${unit}`;
        throw refuseAt(child, `With its aliases expanded, it has more than ${limit}.`);
      }
    }
    return (anchored.weight = weight);
  };
  weigh(root, 0);
}
