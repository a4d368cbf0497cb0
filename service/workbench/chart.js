// One look for every chart.

export const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

export const line = (name, x, y, shade, style = {}) => ({ name, x, y, mode: "lines", line: { color: shade, width: 2, ...style } });

// Plotly reads a label as markup.
export const inert = (text) => String(text).replaceAll("&", "&amp;").replaceAll("<", "&lt;");

// A dotted line across the chart, with its label.
export function marker(axis, at, text) {
  const other = axis === "x" ? "y" : "x";
  const label = { text, textposition: "end", textangle: 0, font: { size: 11, color: colour("quiet") }, xanchor: axis === "x" ? "left" : "right", yanchor: axis === "x" ? "top" : "bottom" };
  return { type: "line", [`${axis}0`]: at, [`${axis}1`]: at, [`${other}ref`]: "paper", [`${other}0`]: 0, [`${other}1`]: 1, line: { color: colour("quiet"), width: 1, dash: "dot" }, label };
}

export function draw(id, traces, { x, y, shapes = [], xaxis = {}, yaxis = {}, ...more }) {
  const axis = (text) => ({ title: { text, standoff: 6 }, gridcolor: colour("line"), zeroline: false, automargin: true });
  const layout = {
    margin: { l: 44, r: 8, t: 26, b: 36 },
    font: { family: getComputedStyle(document.body).fontFamily, size: 11, color: colour("quiet") },
    paper_bgcolor: "transparent",
    plot_bgcolor: "transparent",
    hoverlabel: { bgcolor: colour("card"), font: { color: colour("text") } },
    hovermode: "x unified",
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    xaxis: { ...axis(x), ...xaxis },
    yaxis: { ...axis(y), hoverformat: ".5~f", ...yaxis },
    shapes,
    ...more,
  };
  document.getElementById(id).hidden = false;
  return Plotly.react(id, traces, layout, { displayModeBar: false, responsive: true });
}
