// Monte Carlo converging. Each point doubles the paths of the last, on the same seed, so it extends the same run.
import { postIfPossible } from "./api.js";
import { colour, draw, line, marker } from "./chart.js";
import { $, significant } from "./dom.js";

const ESTIMATORS = [
  ["plain", [], "second"],
  ["antithetic", ["antithetic"], "third"],
  ["geometric control", ["geometric_control"], "first"],
];
const FIRST_POWER = 9;
export const QUICK = { lastPower: 19, milliseconds: 250 };
export const LONG = { lastPower: 28, milliseconds: 4000 };

function traces({ name, shade, replies }) {
  const paths = replies.map((reply) => reply.method.paths);
  const ends = (side) => replies.map((reply) => reply.confidence_interval[side]);
  const band = { x: [...paths, ...paths.toReversed()], y: [...ends(1), ...ends(0).reverse()], fill: "toself", fillcolor: colour(shade), opacity: 0.16, mode: "none", hoverinfo: "skip", showlegend: false, legendgroup: name };
  return [band, { ...line(name, paths, replies.map((reply) => reply.price), colour(shade)), legendgroup: name }];
}

export async function showConvergence({ option, market }, truePrice, length, outer) {
  const cancel = new AbortController();
  const signal = AbortSignal.any([outer, cancel.signal]);
  const runs = ESTIMATORS.map(([name, techniques, shade]) => ({ name, techniques, shade, replies: [], open: true }));
  const running = (flag) => {
    $("#cancel").disabled = !flag;
    $("#run-longer").disabled = flag;
  };
  $("#cancel").onclick = () => cancel.abort();
  running(true);
  try {
    for (let power = FIRST_POWER; power <= length.lastPower && runs.some((run) => run.open); power++) {
      $("#convergence-progress").value = (power - FIRST_POWER) / (length.lastPower - FIRST_POWER + 1);
      for (const run of runs.filter(({ open }) => open)) {
        const method = { name: "monte_carlo", paths: 2 ** power, variance_reduction: run.techniques };
        const reply = await postIfPossible("price", { option, market, method }, signal);
        if (reply?.method.paths) run.replies.push(reply);
        run.open = reply?.method.paths && reply.elapsed_ms < length.milliseconds + (run.replies[0].elapsed_ms ?? 0);
      }
      const shown = runs.filter((run) => run.replies.length);
      draw("convergence-chart", shown.flatMap(traces), { x: "paths", y: "price", xaxis: { type: "log", dtick: 1 }, shapes: [marker("y", truePrice, "true price")] });
      const errors = shown.map(({ name, replies }) => `${name} ${significant(replies.at(-1).std_error, 2)}`);
      $("#convergence .note").textContent = errors.length ? `Standard errors: ${errors.join(", ")}.` : "This trade needs no simulation.";
    }
    $("#convergence-progress").value = 1;
  } catch (error) {
    if (!cancel.signal.aborted) throw error;
    $("#convergence .note").textContent += " Cancelled.";
  } finally {
    if (!outer.aborted) running(false);
  }
}
