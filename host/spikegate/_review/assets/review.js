"use strict";
// The server holds the sorting. The page holds only what is chosen, and draws what it is sent.
(() => {
  const byId = (id) => document.getElementById(id);
  const choice = { channel: 0, unit: 1, position: 0, worst_first: false, own_plane: false };
  let shown = null;
  let outline = null;
  let queue = Promise.resolve();
  let waiting = 0;

  async function ask(path, fields = {}) {
    const request = {
      method: "POST",
      headers: { "Content-Type": "application/json" },
      body: JSON.stringify(fields),
    };
    const reply = await fetch(path, request).catch(() => {
      throw new Error("spikegate review has stopped; start it again");
    });
    const answer = await reply.json();
    if (!reply.ok) throw new Error(answer.error);
    return answer;
  }

  function say(text, failed = false) {
    byId("message").textContent = text;
    byId("message").classList.toggle("failed", failed);
  }

  // Tasks run in turn, so that each acts on what the one before it has drawn.
  function inTurn(task) {
    waiting += 1;
    document.body.ariaBusy = "true";
    queue = queue
      .then(task)
      .catch((error) => say(error.message, true))
      .finally(() => (document.body.ariaBusy = String(--waiting > 0)));
  }

  function unitRow({ unit, name, colour, cells }) {
    const row = document.createElement("tr");
    row.dataset.unit = unit;
    row.classList.toggle("chosen", unit === choice.unit);
    row.onclick = () => choose({ unit, position: 0 });
    const tick = Object.assign(document.createElement("input"), { type: "checkbox", value: unit });
    tick.ariaLabel = name;
    tick.onclick = (event) => event.stopPropagation();
    row.insertCell().append(unit ? tick : "");
    const swatch = Object.assign(document.createElement("i"), { className: "swatch" });
    swatch.style.background = colour;
    row.insertCell().append(swatch, name);
    cells.forEach((cell) => row.insertCell().append(cell));
    return row;
  }

  const ticks = () => [...byId("units").querySelectorAll("input")];
  const ticked = () => ticks().filter((tick) => tick.checked).map((tick) => Number(tick.value));

  async function refresh(keptTicks = [], spike = null) {
    shown = await ask("view", { ...choice, spike });
    Object.assign(choice, { unit: shown.unit, position: shown.position });
    byId("channel").replaceChildren(...shown.channels.map((name, n) => new Option(name, n)));
    byId("channel").value = choice.channel;
    byId("units").replaceChildren(...shown.units.map(unitRow));
    ticks().forEach((tick) => (tick.checked = keptTicks.includes(Number(tick.value))));
    const places = [...shown.units.filter(({ unit }) => unit), { unit: 0, name: "unsorted" }];
    byId("reassign").replaceChildren(
      new Option("Move to", ""),
      ...places.filter(({ unit }) => unit !== shown.unit).map((to) => new Option(to.name, to.unit)),
    );
    byId("reassign").disabled = !shown.count;
    byId("place").textContent = shown.count
      ? `${shown.position + 1} of ${shown.count}, at ${shown.time_s.toFixed(4)} s`
      : "no spikes";
    byId("sigmas").value = shown.threshold ?? "";
    byId("undo").disabled = !shown.steps;
    setOutline(null);
    await Promise.all(
      Object.entries(shown.figures).map(([id, figure]) => spikegate.draw(byId(id), figure)),
    );
  }

  function choose(change, spike = null) {
    inTurn(() => {
      Object.assign(choice, change);
      return refresh("channel" in change ? [] : ticked(), spike);
    });
  }

  function step(by) {
    inTurn(() => {
      choice.position += by;
      return refresh(ticked());
    });
  }

  function edit(action, fields) {
    inTurn(async () => {
      say((await ask("edit", { action, channel: choice.channel, ...fields })).message);
      await refresh();
    });
  }

  function setOutline(lasso) {
    outline = lasso && lasso.x.map((x, n) => [x, lasso.y[n]]);
    byId("split").disabled = !outline;
  }

  byId("channel").onchange = (event) => choose({ channel: Number(event.target.value), position: 0 });
  for (const id of ["worst_first", "own_plane"]) {
    byId(id).checked = false;
    byId(id).onchange = () => choose({ [id]: byId(id).checked, position: 0 });
  }
  byId("previous").onclick = () => step(-1);
  byId("next").onclick = () => step(1);
  byId("reassign").onchange = (event) =>
    edit("reassign", { spike: shown.spike, to: Number(event.target.value) });
  byId("merge").onclick = () => edit("merge", { units: ticked() });
  byId("drop").onclick = () => edit("drop", { units: ticked() });
  byId("split").onclick = () =>
    edit("split", { unit: choice.unit, own_plane: choice.own_plane, outline });
  byId("threshold").onclick = () => edit("threshold", { sigmas: Number(byId("sigmas").value) });
  byId("undo").onclick = () =>
    inTurn(async () => {
      const { message, channel } = await ask("undo");
      say(message);
      choice.channel = channel;
      await refresh();
    });
  byId("save").onclick = () =>
    inTurn(async () => {
      say("Learning the new profile");
      say((await ask("save")).message);
    });
  addEventListener("keydown", (event) => {
    if (event.target.matches("select, input[type=number]") || event.altKey) return;
    const by = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (by && !(event.repeat && waiting)) step(by);
    if (event.key === "z" && (event.ctrlKey || event.metaKey)) byId("undo").click();
  });

  inTurn(async () => {
    await refresh();
    say("");
    byId("plane").on("plotly_selected", (event) => setOutline(event?.lassoPoints ?? null));
    byId("plane").on("plotly_deselect", () => setOutline(null));
    byId("plane").on("plotly_click", ({ points }) => choose({}, points[0].customdata ?? null));
    byId("histogram").on("plotly_click", ({ points }) =>
      edit("threshold", { sigmas: Number(Math.abs(points[0].x).toFixed(1)) }),
    );
  });
})();
