"use strict";
(async () => {
  const PAUSE_MS = 400;
  const plots = [...document.querySelectorAll("[data-figure]")];
  const facts = new Map(
    [...document.querySelectorAll(".facts dt")].map((dt) => [dt.textContent, dt.nextElementSibling]),
  );
  const chooser = document.getElementById("chooser");
  if (chooser) {
    chooser.style.float = "right";
    plots[0].closest("section").prepend(chooser);
  }

  async function fetchState() {
    const query = chooser ? `?channel=${chooser.querySelector("select").value}` : "";
    try {
      return await (await fetch(`state${query}`)).json();
    } catch {
      return null; // the server ends with the recording
    }
  }

  await spikegate.drawAll();
  for (let state; (state = await fetchState()); ) {
    for (const [name, text] of Object.entries(state.facts)) facts.get(name).textContent = text;
    if (!document.hidden) {
      await Promise.all(plots.map((plot, n) => spikegate.draw(plot, state.figures[n])));
    }
    await new Promise((resume) => setTimeout(resume, PAUSE_MS));
  }
  facts.get("board").textContent = "ended";
})();
