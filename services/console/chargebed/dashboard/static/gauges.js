// The three readings that have limits.

import { byId, setText } from "./dom.js";
import { fixed, kilowatts } from "./words.js";

export function gaugesOf({ available_is_known, min_voltage_pu, transformers, phases }) {
  const names = (things) => () => things.map((thing) => thing.name);
  const available = ({ available_kw }) => [available_is_known ? `of ${kilowatts(available_kw)}` : "no available power is set"];
  const rated = transformers.some((each) => each.rating_kva) ? transformers : [];
  return [
    new Gauge("load", "load_kw", available, kilowatts, (kw, at) => kw - at.available_kw, available_is_known),
    new Gauge("loading", "loading_pct", names(rated), (pct) => `${fixed(pct, 1)} %`, (pct) => pct - 100),
    new Gauge("voltage", "end_voltage_pu", names(phases), (pu) => `${fixed(pu, 3)} p.u.`, (pu) => min_voltage_pu - pu),
  ];
}

class Gauge {
  /** `field` of a view has a value for each of `names(view)`. `excess` is positive beyond the limit. */
  constructor(id, field, names, format, excess, judged = true) {
    Object.assign(this, { card: byId(id), field, names, format, excess, judged });
  }

  /** A strategy that has ended shows its worst slot: its last would say nothing about it. */
  update(view, ended) {
    const worst = view.worst && this.read(view.worst);
    const shown = ended ? worst : this.read(view);
    const [when, pill, value, detail] = this.card.querySelectorAll(".faint, .pill, b");
    setText(when, ended ? "at worst" : "");
    this.card.classList.toggle("broken", shown?.broken > 0);
    if (!shown) {
      setText(value, "–");
      setText(detail, this.names(view).length ? "no slot has ended yet" : "the network has no rated one");
      setText(pill, "");
      return;
    }
    const others = shown.broken > 1 ? `, and ${fixed(shown.broken - 1)} more` : "";
    const [word, tone] = shown.broken ? ["Limit broken", "bad"] : worst.broken ? ["Broken earlier", "warn"] : ["Within limit", "good"];
    setText(value, this.format(shown.value));
    setText(detail, `${shown.name}${others}`);
    detail.title = detail.textContent;
    setText(pill, this.judged ? word : "Not judged");
    pill.className = this.judged ? `pill ${tone}` : "pill";
  }

  read(readings) {
    const values = [readings[this.field] ?? []].flat();
    if (!values.length || !this.names(readings).length) return null;
    const excesses = values.map((value) => this.excess(value, readings));
    const at = excesses.indexOf(excesses.reduce((a, b) => Math.max(a, b)));
    return { value: values[at], name: this.names(readings)[at], broken: excesses.filter((excess) => excess > 0).length };
  }
}
