// The comparison of strategies. The server words it, as it does for the terminal and the report.

import { dot, element, table } from "./dom.js";
import { stateOf } from "./words.js";

/** An entry has a `name`, a `colour`, a `summary`, its `marks`, its `verdict`, what it `missed` and its `figures`. */
export function summaryTable({ headings, first, sections, footnotes }, entries, open = false) {
  const finished = entries.filter((entry) => entry.summary.status === "ok");
  const leading = part(
    [element("th.text", "Verdict"), first.map(([, text]) => element("th", text))],
    entries,
    (entry) => (finished.includes(entry) ? [verdict(entry), first.map(([at]) => figure(entry, at))] : unfinished(entry, first.length + 1)),
  );
  const rest = Object.entries(sections).map(([title, places]) => [
    element("h3", title),
    part(places.map((at) => element("th", headings[at])), finished, (entry) => places.map((at) => figure(entry, at))),
  ]);
  const more = element("details", { open, hidden: !rest.length }, element("summary", "All figures"), rest);
  return [leading, element("p.footnote", footnotes.join(" ")), more];
}

function part(headings, entries, cells) {
  const name = ({ name, colour, marks }) => element("th", dot(colour), name, marks && element("span.faint", ` ${marks}`));
  const lines = entries.map((entry) => element("tr", name(entry), cells(entry)));
  return element("div.scroll.summary", table([element("th", "Strategy"), ...headings.flat()], lines));
}

function figure({ figures }, at) {
  const [text, missed] = figures[at];
  return element(missed ? "td.bad" : "td", missed ? `! ${text}` : text);
}

function verdict({ verdict, missed }) {
  return element(`td.text.${missed.length ? "bad" : "good"}`, verdict, " ", element("small.faint", missed.join(", ")));
}

function unfinished({ summary }, colSpan) {
  const [word, tone] = stateOf(summary.status);
  const reason = summary.error || "Only a finished strategy has figures.";
  return element("td.text.faint", { colSpan }, element(`span.pill.${tone}`, word), ` ${reason}`);
}
