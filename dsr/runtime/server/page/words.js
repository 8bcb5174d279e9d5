// A final result as elements, for this page and the inbox. Its strings go in as text, never as markup.

const DOUBTFUL_BELOW = 0.5;

export function span(className, text, title = "") {
  const made = Object.assign(document.createElement("span"), { className, textContent: text });
  if (title) made.title = title;
  return made;
}

export const gapMark = () => span("gap", "[...]", "Speech was lost here.");
const middle = ({ start, end }) => (start + end) / 2;

function wordElement({ word, confidence }) {
  if (confidence === undefined || confidence >= DOUBTFUL_BELOW) return span("word", word);
  return span("word doubtful", word, `Doubtful: confidence ${confidence.toFixed(2)}`);
}

function meaningOf({ tags = [], slots = {} }) {
  const filled = Object.entries(slots).map(([name, value]) => `${name} = ${[value].flat().join(" ")}`);
  const plain = tags.filter((tag) => !(tag.includes("=") && Object.hasOwn(slots, tag.split("=")[0].trim())));
  return [...plain, ...filled].join(", ");
}

function rejection({ nearest, weakest_word: weakest, confidence }) {
  const details = [
    nearest && `nearest “${nearest}”`,
    nearest && weakest && `weakest word “${weakest}”`,
    confidence !== undefined && `confidence ${confidence.toFixed(2)}`,
  ].filter(Boolean);
  return span("aside rejected", details.length ? `(rejected: ${details.join(", ")})` : "(rejected)");
}

/** Gives a result's words, each command's tags and slots, its rejected speech, and a mark for `gaps`, in order. */
export function elementsOf(result, gaps = []) {
  const { words = [], commands = [], withheld = [], unmatched = [] } = result;
  const timed = [
    ...words.map((word) => [middle(word), wordElement(word)]),
    ...commands.filter(meaningOf).map((command) => [command.end, span("meaning", `{${meaningOf(command)}}`)]),
    ...withheld.map((command) => [command.end, span("aside", `(“${command.text}” may be cut, and was withheld)`)]),
    ...unmatched.map((speech) => [middle(speech), rejection(speech)]),
    ...gaps.map((gap) => [middle(gap), gapMark()]),
  ];
  const isGap = (part) => part?.className === "gap";
  const parts = timed
    .sort(([one], [other]) => one - other)
    .map(([, part]) => part)
    .filter((part, index, all) => !(isGap(part) && isGap(all[index - 1])));
  if (!words.length && !gaps.length && result.text) parts.unshift(span("word", result.text)); // it has no times
  if (!commands.length && result.tags?.length) parts.push(span("meaning", `{${meaningOf(result)}}`));
  if (!unmatched.length && result.rejected) parts.push(rejection(result));
  return parts.flatMap((part) => [part, " "]);
}
