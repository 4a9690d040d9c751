"use strict";

const inOrder = new Intl.Collator("en", { numeric: true }).compare;

// Only one page of rows is ever in the document, and text enters it as text.
function enliven(listing) {
  const find = (selector) => listing.querySelector(selector);
  const columns = JSON.parse(find("script").textContent);
  const headers = [...listing.querySelectorAll("th")];
  const [previous, next] = listing.querySelectorAll("[data-step]");
  const texts = columns.filter((column) => !column.ranks);
  const rows = columns[0].cells.map((_, row) => row);
  const searched = rows.map((row) => texts.map((column) => column.cells[row]).join("\n").toLowerCase());
  const count = (number) => number.toLocaleString("en");
  let first = 0;

  function draw() {
    const filter = find("input").value.trim();
    const words = filter.toLowerCase().split(/\s+/);
    const matches = rows.filter((row) => words.every((word) => searched[row].includes(word)));
    const shown = matches.slice(first, first + Number(find("select").value));
    const body = document.createElement("tbody");
    for (const row of shown) {
      const line = body.insertRow();
      for (const column of columns) {
        const cell = line.insertCell();
        cell.textContent = column.cells[row];
        cell.className = column.look;
      }
    }
    find("tbody").replaceWith(body);
    const last = first + shown.length;
    const span = shown.length ? `${count(first + 1)} to ${count(last)} of ${count(matches.length)}` : "No";
    find("[role=status]").textContent = `${span} ${listing.dataset.noun}` + (filter ? ` with “${filter}”` : "");
    previous.disabled = first === 0;
    next.disabled = last >= matches.length;
  }

  function restart() {
    first = 0;
    draw();
  }

  function sortBy(header, { cells, ranks }) {
    const was = header.getAttribute("aria-sort");
    const falls = was ? was === "ascending" : Boolean(ranks);
    const sign = falls ? -1 : 1;
    const compare = ranks
      ? (a, b) => (ranks[a] < 0) - (ranks[b] < 0) || sign * (ranks[a] - ranks[b]) // blanks go last
      : (a, b) => sign * inOrder(cells[a], cells[b]);
    rows.sort((a, b) => compare(a, b) || a - b);
    for (const other of headers) other.removeAttribute("aria-sort");
    header.setAttribute("aria-sort", falls ? "descending" : "ascending");
    restart();
  }

  headers.forEach((header, index) => {
    header.addEventListener("click", () => sortBy(header, columns[index]));
    header.addEventListener("keydown", (event) => {
      if (event.key !== "Enter" && event.key !== " ") return;
      event.preventDefault();
      header.click();
    });
  });
  find("input").addEventListener("input", restart);
  find("select").addEventListener("change", restart);
  for (const button of [previous, next]) {
    button.addEventListener("click", () => {
      first += button.dataset.step * find("select").value;
      draw();
    });
  }
  find(".controls").hidden = false;
  draw();
}

document.querySelectorAll(".listing").forEach(enliven);
addEventListener("beforeprint", () => document.querySelectorAll("details").forEach((each) => (each.open = true)));
