"use strict";
const byId = (id) => document.getElementById(id);
const config = {
  responsive: true,
  displaylogo: false,
  showTips: false,
  doubleClick: "reset",
  modeBarButtons: [["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "resetScale2d"]],
};
// On a touch screen, a drag must scroll the page until a tool is chosen.
const dragmode = matchMedia("(pointer: coarse)").matches ? false : "zoom";
// Plotly reads tags in its labels.
const asText = (name) => name.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

async function main() {
  const bytes = Uint8Array.from(atob(byId("figures").textContent), (letter) => letter.charCodeAt(0));
  const unpacked = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  const figures = await new Response(unpacked).json();
  const draw = (element, { data, layout }, more) =>
    Plotly.react(element, data, { template: { layout: figures.style }, dragmode, ...layout }, { ...config, ...more });

  const chart = await draw(byId("main"), figures.main, { displayModeBar: true });
  if (byId("choices")) await offerChoices(figures.details, chart, draw);
  if (figures.map) await showMap(figures.map, chart, draw);
  document.body.dataset.ready = "";
}

async function offerChoices(details, chart, draw) {
  const body = byId("choices").tBodies[0];
  const rows = [...body.rows];
  const articles = byId("details").querySelectorAll("article");
  const choose = (place) => {
    rows.forEach((row, i) => (row.ariaCurrent = i === place ? "true" : null));
    articles.forEach((article, i) => (article.hidden = i !== place));
    byId("details").querySelectorAll(".js-plotly-plot").forEach(Plotly.purge);
    const charts = [...articles[place].querySelectorAll(".chart")];
    return Promise.all(charts.map((element, i) => draw(element, structuredClone(details[place][i]))));
  };
  const reveal = (place) => {
    body.closest(".scroll").scrollTop = rows[place].offsetTop - 90;
    return choose(place);
  };
  rows.forEach((row, place) => row.addEventListener("click", () => choose(place)));
  chart.on("plotly_click", ({ points }) => {
    const marker = points.find((point) => point.customdata < rows.length);
    if (marker) reveal(marker.customdata).then(() => byId("details").scrollIntoView({ block: "nearest" }));
  });
  byId("order")?.addEventListener("change", ({ target }) => {
    body.append(...[...rows].sort((a, b) => a.dataset[target.value] - b.dataset[target.value]));
    body.closest(".scroll").scrollTop = 0;
  });
  await reveal(Number(byId("details").dataset.chosen));
}

async function showMap({ names, z, edges, style, xaxis }, scoreChart, draw) {
  const element = byId("map");
  const farthest = (a, b) => (a === null || Math.abs(b) > Math.abs(a) ? b : a);
  let range = xaxis.range;
  const redraw = () => {
    const [first, last] = byId("pages").value.split(",").map(Number);
    const shown = names.slice(first, last);
    const hasNames = shown.length <= 60;
    const letters = Math.max(Math.floor(element.clientWidth / 18), 10);
    const wrapped = shown.map((name) => name.match(RegExp(`.{1,${letters}}(?= |$)|.{1,${letters}}`, "gu")) ?? []);
    const rowHeight = hasNames ? 5 + 14 * Math.max(...wrapped.map((lines) => lines.length)) : 2;
    // Cells are merged until each is a few pixels wide, or a peak could fall between two pixels.
    const inView = edges.filter((edge) => edge >= range[0] && edge <= range[1]).length;
    const merged = Math.max(Math.ceil((4 * inView) / element.clientWidth), 1);
    const starts = [...z[0].keys()].filter((i) => i % merged === 0);
    const heatmap = {
      ...style,
      type: "heatmap",
      x: [...starts.map((i) => edges[i]), edges.at(-1)],
      z: z.slice(first, last).map((row) => starts.map((i) => row.slice(i, i + merged).reduce(farthest))),
      text: shown.map((name) => Array(starts.length).fill(asText(name))),
      hovertemplate: "%{text}<br>%{x}<br>off by up to %{z} usual errors; 0 is within the band<extra></extra>",
      hoverongaps: false,
      showscale: false,
      ygap: hasNames ? 1 : 0,
    };
    const ticktext = wrapped.map((lines) => lines.map(asText).join("<br>"));
    const ticks = { tickvals: [...shown.keys()], ticktext, showticklabels: hasNames, tickfont: { size: 11 } };
    const layout = {
      height: 70 + shown.length * rowHeight,
      hovermode: "closest",
      plot_bgcolor: "#dfe3e8",
      xaxis: { ...xaxis, range: [...range], showgrid: false, mirror: true },
      yaxis: { ...ticks, autorange: "reversed", fixedrange: true, showgrid: false, ticks: "" },
    };
    element.style.height = `${layout.height}px`;
    return draw(element, { data: [heatmap], layout });
  };
  const follow = (chart) =>
    chart.on("plotly_relayout", () => {
      range = [...chart.layout.xaxis.range];
      redraw();
    });
  await redraw();
  [scoreChart, element].forEach(follow);
  byId("pages").addEventListener("change", redraw);
  addEventListener("resize", redraw);
}

main();
