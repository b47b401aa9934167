// A card with a Plotly chart in it. The library is large, and is loaded when the first chart is drawn.

import { Problem } from "./api.js";
import { card, empty, h, show } from "./dom.js";

const CONFIG = { displayModeBar: false, showTips: false, doubleClick: false, showAxisDragHandles: false };
let library = null;

function plotly() {
  library ??= new Promise((resolve, reject) => {
    const onerror = () => {
      library = null;
      reject(new Problem(0, "the chart library could not be loaded"));
    };
    document.head.append(h("script", { src: "console/plotly.js", onload: () => resolve(window.Plotly), onerror }));
  });
  return library;
}

export class Chart {
  #plot;
  #legend = h("ul.legend");
  #note = h("div");
  #resizing = new ResizeObserver(() => this.#width !== this.#plot.clientWidth && this.#figureFor && this.draw());
  #figureFor = null;
  #width = 0;
  // The distances that the user has zoomed to. Updates keep them.
  #range = null;
  #whole = null;

  constructor(title) {
    const keys = "Drag or press + and − to zoom, arrows to move, 0 for the whole journey";
    const events = { onkeydown: (event) => this.#onKey(event), ondblclick: () => this.#zoom(null) };
    this.#plot = h("div.plot", { tabindex: 0, role: "img", "aria-label": `${title}. ${keys}`, ...events });
    this.reset = h("button.small", { hidden: true, onclick: () => (this.#zoom(null), this.#plot.focus()) }, "Whole journey");
    this.element = card(title, [this.reset, this.#legend], this.#plot, this.#note);
    this.#resizing.observe(this.#plot);
  }

  /**
   * `figureFor({width, range})` gives `{data, layout, legend, note}`, or `{lacks}` where there is nothing to draw.
   * False if the chart is off the page, and so was not drawn.
   */
  async draw(figureFor = this.#figureFor) {
    this.#figureFor = figureFor;
    const Plotly = await plotly();
    if (!this.#plot.isConnected) return false;
    this.#plot.hidden = false;
    const { data, layout, legend = [], note, lacks } = this.#figureFor({ width: this.#plot.clientWidth, range: this.#range });
    this.#plot.hidden = Boolean(lacks);
    this.#width = this.#plot.clientWidth;
    show(this.#legend, legend.map(([kind, name]) => h("li", h("span.key", { class: kind }), name)));
    show(this.#note, lacks ? empty("Nothing to draw", lacks) : note && h("p.quiet.footnote", note));
    // Drawing would end a drag that is under way.
    if (lacks || document.querySelector(".dragcover")) return Boolean(lacks);
    this.#whole = layout.meta;
    const first = !this.#plot.on;
    await Plotly.react(this.#plot, data, { ...layout, width: this.#width }, CONFIG);
    if (first) this.#plot.on("plotly_relayout", () => this.#zoom([...this.#plot.layout.xaxis.range]));
    return true;
  }

  #zoom(range) {
    this.#range = range;
    this.reset.hidden = !range;
    this.draw();
  }

  #onKey(event) {
    if (!this.#whole || event.ctrlKey || event.metaKey || event.altKey) return;
    const moves = { "+": [0, 0.5], "=": [0, 0.5], "-": [0, 2], ArrowLeft: [-0.25, 1], ArrowRight: [0.25, 1], 0: [0, Infinity] };
    if (!Object.hasOwn(moves, event.key)) return;
    event.preventDefault();
    const [shift, scale] = moves[event.key];
    const [[least, most], [from, to]] = [this.#whole, this.#range ?? this.#whole];
    const width = (to - from) * scale;
    if (width >= most - least) return this.#zoom(null);
    const start = Math.min(Math.max((from + to - width) / 2 + shift * width, least), most - width);
    this.#zoom([start, start + width]);
  }

  close() {
    this.#resizing.disconnect();
    this.#figureFor = null;
    window.Plotly?.purge(this.#plot);
  }
}
