// Keeps the page up to date, and posts its forms. The server draws everything.
"use strict";

const $ = (id) => document.getElementById(id);
const all = (selector, root = document) => [...root.querySelectorAll(selector)];
// Another tab may log in as somebody else. The daemon then refuses whatever this page asks.
const WHO = { "Precede-Page-Account": document.body.dataset.account };

// Live parts

const PATIENCE = 8000;
const drawn = new Map(all("[data-live], [data-with-live]").map((part) => [part.id, part.innerHTML]));
let tag = "", heard = new Date(), timer = 0, turn = 0;

function redraw(fresh) {
  for (const [id, before] of drawn) {
    const now = fresh.getElementById(id);
    if (!now || now.innerHTML === before) continue;
    drawn.set(id, now.innerHTML);
    const part = $(id), focused = part.contains(document.activeElement) && document.activeElement.id;
    const opened = all("details[open]", part).map((details) => details.id);
    part.replaceChildren(...now.childNodes);
    for (const details of opened.map($)) if (details) details.open = true;
    if (focused) $(focused)?.focus({ preventScroll: true });
  }
}

function showConnection(trouble) {
  const since = heard.toISOString().slice(0, 19).replace("T", " ");
  const text = trouble ? `${trouble} This page is as it was at ${since} UTC.` : "";
  if ($("lost").textContent !== text) $("lost").textContent = text;
  $("lost").hidden = !trouble;
  $("live").hidden = Boolean(trouble);
  document.body.classList.toggle("stale", Boolean(trouble));
}

async function refresh() {
  clearTimeout(timer);
  const began = performance.now(), mine = ++turn;
  let trouble = "";
  try {
    const options = { headers: tag ? { ...WHO, "If-None-Match": tag } : WHO, cache: "no-store" };
    const answer = await fetch(location.href, { ...options, signal: AbortSignal.timeout(PATIENCE) });
    const fresh = new DOMParser().parseFromString(await answer.text(), "text/html");
    if (mine !== turn) return;
    if (answer.redirected) trouble = "You are logged out: reload to log in.";
    else if (answer.ok) redraw(fresh), (tag = answer.headers.get("ETag"));
    else if (answer.status !== 304) trouble = fresh.getElementById("cause")?.textContent || "The daemon has a fault.";
  } catch {
    trouble = "Connection lost. Trying again.";
  }
  if (mine !== turn) return;
  if (!trouble) heard = new Date();
  showConnection(trouble);
  // A page that is slow to draw is asked for less often.
  const pause = trouble ? 2000 : Math.max(1000, 4 * (performance.now() - began));
  timer = setTimeout(refresh, document.hidden ? 30000 : pause);
}

if (document.querySelector("[data-live]")) {
  refresh();
  document.addEventListener("visibilitychange", () => document.hidden || refresh());
}

// Forms

function rememberName(root) {
  for (const input of all("input[name=by]", root)) input.value ||= localStorage.getItem("by") ?? "";
}

// How often each form has been changed. An answer to the fields as they were is not shown.
const edits = new WeakMap();

async function post(form, button) {
  const error = form.querySelector(".error"), data = new FormData(form, button);
  const result = $(form.dataset.shows), editsWhenSent = edits.get(form);
  if (data.get("by")) localStorage.setItem("by", data.get("by"));
  error.textContent = "";
  form.setAttribute("aria-busy", "true");
  try {
    // `form.action` would be the field of that name.
    const response = await fetch(form.getAttribute("action"), { method: "POST", headers: WHO, body: data });
    const answer = await response.json();
    if (!response.ok) {
      // A preview that no longer holds must be made again before it can be confirmed.
      if (response.status === 409 && form.contains(result)) result.replaceChildren();
      error.textContent = answer.detail;
      error.scrollIntoView({ block: "nearest" });
    } else if (answer.go) {
      const notices = answer.warnings.map((text) => [text, "note"]);
      if (answer.done) notices.unshift([answer.done, "note good"]);
      sessionStorage.setItem("notices", JSON.stringify(notices));
      location.assign(answer.go);
    } else if (answer.html && edits.get(form) !== editsWhenSent) {
      error.textContent = "A field changed while this was being worked out, so ask again.";
      error.scrollIntoView({ block: "nearest" });
    } else if (answer.html && !form.isConnected) {
      // The form was part of a preview, which has since been withdrawn.
    } else if (answer.html) {
      result.innerHTML = answer.html;
      rememberName(result);
      result.focus();
      result.scrollIntoView({ block: result.offsetHeight > innerHeight ? "start" : "nearest" });
    } else {
      // The page must show this action before the next begins, or that would be refused.
      await refresh();
      form.closest("dialog").close();
      $(form.dataset.opener)?.focus({ preventScroll: true });
      $("notices").querySelector(".good")?.remove();
    }
  } catch {
    error.textContent = "The daemon did not answer. Look at the audit log before you try again.";
  } finally {
    form.removeAttribute("aria-busy");
  }
}

document.addEventListener("submit", (event) => {
  if (!("post" in event.target.dataset)) return;
  event.preventDefault();
  if (!event.target.hasAttribute("aria-busy")) post(event.target, event.submitter);
});

// A preview is of the fields as they were, so it goes when they change.
document.addEventListener("input", (event) => {
  const form = event.target.form, result = $(form?.dataset.shows);
  if (!result) return;
  const isInPreview = result.contains(event.target);
  if (!isInPreview) result.replaceChildren();
  if (!isInPreview || result.contains(form)) edits.set(form, (edits.get(form) ?? 0) + 1);
});

document.addEventListener("click", (event) => {
  const { opens, fill, closes } = event.target.dataset;
  if (closes !== undefined) event.target.closest("dialog").close();
  if (!opens) return;
  const dialog = $(`dialog-${opens}`), form = dialog.querySelector("form");
  form.reset();
  // A reset leaves hidden fields as they were, and they would pick out the last event.
  for (const input of all("input[data-picks]", form)) input.value = "";
  form.querySelector(".error").textContent = "";
  for (const [name, value] of Object.entries({ what: "", ...JSON.parse(fill) })) {
    if (form.elements[name]) form.elements[name].value = value;
  }
  form.elements.seen.value = $("seen").textContent;
  form.dataset.opener = event.target.id;
  rememberName(form);
  dialog.showModal();
});

function showMode() {
  const mode = document.querySelector("[name=mode]:checked")?.value;
  const statistic = document.querySelector("[name=statistic]")?.value;
  for (const part of all("[data-mode]")) {
    const suitsTest = part.dataset.tests?.split(" ").includes(statistic) ?? true;
    part.disabled = part.hidden = !(suitsTest && part.dataset.mode.split(" ").includes(mode));
  }
}
document.addEventListener("change", showMode);
showMode();

document.addEventListener("keydown", (event) => {
  const rel = { ArrowLeft: "prev", ArrowRight: "next" }[event.key];
  if (rel && !(event.altKey || event.metaKey || event.ctrlKey)) document.querySelector(`a[rel=${rel}]`)?.click();
});

for (const [textContent, className] of JSON.parse(sessionStorage.getItem("notices") ?? "[]")) {
  $("notices").append(Object.assign(document.createElement("p"), { className, textContent }));
}
sessionStorage.removeItem("notices");
