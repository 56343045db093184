"use strict";
// The server draws the page. This keeps it current, and sends files and findings.

const REFRESH_MS = 1500;
const RECORD = /\.(cfg|dat|cff|zip)$/i;
const drop = document.getElementById("drop");
const said = document.getElementById("said");
const drawn = new Map();

async function refresh() {
  try {
    const response = await fetch("/live" + location.search);
    const text = await response.text();
    if (!response.ok) throw new Error(text);
    for (const part of [...new DOMParser().parseFromString(text, "text/html").body.children]) {
      const old = document.getElementById(part.id);
      // What is being typed must not be wiped out.
      if (drawn.get(part.id) !== part.outerHTML && !old.querySelector("details[open]")) {
        drawn.set(part.id, part.outerHTML);
        old.replaceWith(part);
      }
    }
    document.getElementById("offline").hidden = true;
  } catch {
    document.getElementById("offline").hidden = false;
  }
}

async function post(address, body, status) {
  status.textContent = "Sending…";
  try {
    const headers = { "X-Workbench-Token": document.getElementById("status").dataset.token };
    const response = await fetch(address, { method: "POST", body, headers });
    status.textContent = await response.text();
    status.className = response.ok ? "good" : "bad";
    return response.ok;
  } catch {
    status.textContent = "Not stored: the workbench does not answer.";
    status.className = "bad";
    return false;
  }
}

async function upload(named) {
  const records = named.filter(([, name]) => RECORD.test(name));
  const megabytes = records.reduce((sum, [file]) => sum + file.size, 0) / 2 ** 20;
  if (records.length > drop.dataset.files || megabytes > drop.dataset.megabytes) {
    said.textContent = "Not stored: that is more than one upload may have. Copy it into the folder.";
    said.className = "bad";
    return;
  }
  const body = new FormData();
  for (const [file, name] of records) body.append("files", file, name);
  await post("/upload", body, said);
}

// With their folders, which may be all that names the bay.
async function filesIn(entry) {
  if (entry.isFile) return [[await new Promise((...done) => entry.file(...done)), entry.fullPath]];
  const reader = entry.createReader();
  const found = [];
  for (let more; (more = await new Promise((...done) => reader.readEntries(...done))).length; ) {
    for (const inner of more) found.push(...(await filesIn(inner)));
  }
  return found;
}

document.addEventListener("dragover", (event) => {
  event.preventDefault();
  document.body.classList.add("dragging");
});
document.addEventListener("dragleave", () => document.body.classList.remove("dragging"));
document.addEventListener("drop", async (event) => {
  event.preventDefault();
  document.body.classList.remove("dragging");
  const items = [...event.dataTransfer.items].filter((item) => item.kind === "file");
  const found = items.map((item) => {
    const entry = item.webkitGetAsEntry();
    const file = item.getAsFile();
    return entry ? filesIn(entry) : [[file, file.name]];
  });
  if (found.length) await upload((await Promise.all(found)).flat());
});
document.getElementById("choose").addEventListener("change", async ({ target }) => {
  await upload([...target.files].map((file) => [file, file.name]));
  target.value = "";
});
document.addEventListener("submit", async (event) => {
  event.preventDefault();
  const form = event.target;
  if (await post(form.action, new FormData(form), form.querySelector("[role=status]"))) {
    form.closest("details").open = false;
    await refresh();
  }
});

(async function keepCurrent() {
  await refresh();
  setTimeout(keepCurrent, REFRESH_MS);
})();
