// Show what the server sends, and turn what the user does into actions. The page knows nothing of filters: each
// control carries its own action, in the attribute `data-action`.
"use strict";

const TYPING_PAUSE = 700;  // a value is sent once the user has stopped typing for this many milliseconds
// These actions can't change the study, so the results stay current while one is on its way.
const HARMLESS = ["choose", "choose_for_upload", "show_input", "pin", "unpin", "save", "start", "cancel"];
const byId = (id) => document.getElementById(id);

const lastSent = new WeakMap();  // for each control, the value that it last sent and that action's serial number
let typing = null;  // the control whose text hasn't been sent yet
let typingTimer = 0;
let adding = null;  // the serial number of an action that adds a control, and the controls that were there before it
let wantsReport = false;

// --- Showing ---

function show(places, changed) {
  if ("opened" in changed && byId("file-name")) byId("file-name").isEdited = false;
  const focused = document.activeElement;
  const focusedGroup = focused.closest(".group");
  for (const [id, html] of Object.entries(places)) morph(byId(id), html, isBusy);
  if (!focused.isConnected) focusedGroup?.querySelector(".add")?.focus({ preventScroll: true });
  else if (document.activeElement !== focused) focused.focus({ preventScroll: true });
  document.body.classList.remove("loading");
  document.body.classList.toggle("is-open", facts.is_open);
  if ("opened" in changed || "is_open" in changed) {
    const comesFromGallery = byId("gallery").contains(focused);
    showGallery(!facts.is_open);
    if (comesFromGallery) byId("form").focus();
    byId("form").scrollTop = 0;
  }
  if (facts.is_open) {
    byId("title").textContent = facts.title;
    document.title = `${facts.title} – jaxfilt`;
    byId("unsaved").hidden = facts.is_saved;
    if (!record.actions.length) showTab(facts.tab);
  }
  byId("design-details").querySelector(".warning")?.setAttribute("id", "design-warnings");
  showFreshness();
  focusAdded();
  if (wantsReport && facts.current.includes("report")) {
    wantsReport = false;
    byId("download-report-report").click();
  }
}

// Tell whether a control holds input of the user's that the server's HTML may not overwrite.
function isBusy(control) {
  const sent = lastSent.get(control);
  const isOnItsWay = sent?.serial > facts.done;
  // The server tidies a value, as in "60 " to "60". That must not happen under the cursor, in a pause in typing.
  const isMidTyping = control === document.activeElement && !control.options && sent?.serial === facts.done;
  return control === typing || isOnItsWay || isMidTyping || control.isEdited;
}

// Dim every result that is out of date. That starts the moment the user types, before the server knows of it.
function showFreshness() {
  const isChanging = record.actions.some(([, action]) => !HARMLESS.includes(action.do));
  const isTypingInput = typing?.closest("#form, #text");
  for (const result of document.querySelectorAll("[data-result]")) {
    const isStale = Boolean(isChanging || isTypingInput || !facts.current.includes(result.dataset.result));
    result.classList.toggle("stale", isStale);
    result.setAttribute("aria-busy", isStale);
  }
  byId("offline").hidden = !isOffline;
}

function showGallery(isShown) {
  byId("gallery").hidden = !isShown;
  byId("workbench").hidden = isShown;
  byId("toggle-gallery").textContent = isShown ? "Back to my study" : "Open…";
  const drafts = listDrafts().filter((draft) => draft.study !== record.study);
  byId("drafts").hidden = !drafts.length;
  byId("drafts").lastElementChild.replaceChildren(...drafts.map(makeDraftCard));
}

function makeDraftCard(draft) {
  const card = Object.assign(document.createElement("button"), { type: "button", className: "card" });
  const title = Object.assign(document.createElement("b"), { textContent: draft.title });
  const time = Object.assign(document.createElement("span"), { textContent: `edited ${new Date(draft.time).toLocaleString()}` });
  card.append(title, time);
  card.addEventListener("click", () => recover(draft));
  return card;
}

function showTab(name) {
  for (const tab of document.querySelectorAll("[role=tab]")) {
    const isShown = tab.dataset.tab === name;
    tab.setAttribute("aria-selected", isShown);
    tab.tabIndex = isShown ? 0 : -1;
    byId(tab.getAttribute("aria-controls")).hidden = !isShown;
  }
}

function showNotice(text) {
  const notice = Object.assign(document.createElement("p"), { className: "notice failed", textContent: text });
  byId("notice").replaceChildren(notice);
}

// After the user has added an input, a requirement or a stage, put the cursor where they will type next.
function focusAdded() {
  if (!adding || adding.serial > facts.done) return;
  const added = [...byId("form").querySelectorAll("input, select:not(.add)")].filter((control) => !adding.before.has(control.id));
  const control = added.find((candidate) => !candidate.options) ?? added[0];
  const hasMovedOn = typing || record.serial > adding.serial;
  adding = null;
  if (!control || hasMovedOn) return;
  control.focus();
  control.select?.();
}

// --- Acting ---

function readValue(control) {
  if (control.multiple) return [...control.selectedOptions].map((option) => option.value);
  if (control.type === "checkbox") return control.checked ? "yes" : "";
  return control.value;
}

function act(element, values = {}) {
  const action = { ...JSON.parse(element.dataset.action), ...values };
  const serial = send(action);
  if (element.matches(".add")) {
    adding = { serial, before: new Set([...byId("form").querySelectorAll("input, select")].map((control) => control.id)) };
  }
  if (action.job === "report") wantsReport = action.do === "start";
  return serial;
}

// Send a control's value, unless it is a text that the server has, or is about to get, already.
function commit(control) {
  if (typing === control) stopTyping();
  const value = readValue(control);
  const sent = lastSent.get(control);
  const known = sent?.serial >= facts.done ? sent.value : control.defaultValue;
  if (control.matches("input[type=text], textarea") && value === known) showFreshness();
  else lastSent.set(control, { value, serial: act(control, { value }) });
}

function stopTyping() {
  clearTimeout(typingTimer);
  typing = null;
}

addEventListener("input", ({ target }) => {
  if (target.form) target.isEdited = true;
  if (!target.matches("input[type=text][data-action], textarea")) return;
  if (typing && typing !== target) commit(typing);
  stopTyping();
  typing = target;
  // A name, or a field that was emptied, waits for Enter, as each half-typed version would change the study.
  if (target.value.trim() && !("isName" in target.dataset)) typingTimer = setTimeout(() => commit(target), TYPING_PAUSE);
  showFreshness();
});

addEventListener("change", ({ target }) => {
  if (target.dataset.upload) upload(target);
  else if (target.dataset.action) commit(target);
});

// Tab selects a field's whole text. Select only its number instead, so that typing another keeps the unit.
addEventListener("keyup", ({ target, key }) => {
  if (key !== "Tab" || typing || !target.matches("#form input[type=text]")) return;
  const number = target.value.match(/^-?[\d.]+(?= [^;]+$)/);
  if (number) target.setSelectionRange(0, number[0].length);
});

addEventListener("focusout", ({ target }) => {
  if (target === typing) commit(target);
  else if (target.dataset?.action && "defaultValue" in target && !(lastSent.get(target)?.serial > facts.done)) resetControl(target);
});

// A menu may be too narrow for its choice, so the choice is shown in full on hover.
addEventListener("mouseover", ({ target }) => {
  if (target.matches?.("select:not([multiple], .add)")) target.title = target.selectedOptions[0]?.text ?? "";
});

addEventListener("pagehide", () => typing && commit(typing));

addEventListener("submit", (event) => {
  event.preventDefault();
  act(event.target, Object.fromEntries(new FormData(event.target)));
});

addEventListener("click", ({ target }) => {
  for (const menu of document.querySelectorAll(".menu[open]")) menu.open = menu.contains(target);
  const button = target.closest("button");
  if (!button || button.closest(".stale") || button.ariaDisabled === "true") return;
  if (button.dataset.action) act(button);
  else if (button.dataset.tab) openTab(button);
  else if (button.id === "toggle-gallery") showGallery(byId("gallery").hidden);
  else if (button.id === "dismiss") button.parentElement.hidden = true;
  else if (button.id === "show-error") byId("form").querySelector("[aria-invalid]")?.focus();
});

function openTab(tab) {
  showTab(tab.dataset.tab);
  send({ do: "choose", key: "tab", value: tab.dataset.tab });
}

async function upload(input) {
  const [file] = input.files;
  if (!file) return;
  const mostBytes = Number(document.body.dataset.mostBytes);
  if (file.size > mostBytes) {
    showNotice(`${file.name} has over ${mostBytes / 1e6} MB. Thin the readings out, or open a large result with: jaxfilt app FILE`);
  } else {
    const query = new URLSearchParams({ bench: facts.bench, kind: input.dataset.upload, name: file.name });
    const response = await fetch(`upload?${query}`, { method: "POST", body: file }).catch(() => null);
    if (!response?.ok) showNotice(`${file.name} didn't arrive. Check that jaxfilt is running, and try again.`);
  }
  input.value = "";
}

// --- The keyboard ---

addEventListener("keydown", (event) => {
  const { target, key } = event;
  const hasModifier = event.ctrlKey || event.metaKey;
  const step = { ArrowUp: 1, ArrowDown: -1 }[key];
  if (key === "Escape") {
    const menu = document.querySelector(".menu[open]");
    menu?.removeAttribute("open");
    menu?.firstElementChild.focus();
  } else if (hasModifier && key === "s" && facts.is_open) {
    event.preventDefault();
    byId("save").parentElement.open = true;
    byId("file-name").focus();
  } else if (hasModifier && key.toLowerCase() === "z" && !target.matches("input, textarea")) {
    send({ do: event.shiftKey ? "redo" : "undo" });
  } else if (target.dataset.tab && (key === "ArrowLeft" || key === "ArrowRight")) {
    const neighbour = key === "ArrowLeft" ? target.previousElementSibling : target.nextElementSibling;
    neighbour?.focus();
    neighbour?.click();
  } else if (key === "Enter" && target.matches(".controls input[type=text]")) {
    commit(target);
    target.closest(".controls").querySelector("button.primary")?.click();
  } else if (step && target.matches("#form input[type=text]")) {
    if (nudge(target, step)) event.preventDefault();
  } else if (target.matches("select:not([multiple])") && target.showPicker && !hasModifier && /^(Arrow.*|\S)$/.test(key)) {
    // A closed menu would make each option that the keys pass an edit. An open one waits for Enter.
    event.preventDefault();
    target.showPicker();
  }
});

// Raise or lower the last digit of a field's number, and tell whether it had one.
function nudge(input, step) {
  const match = input.value.match(/^(-?\d+(?:\.(\d+))?)(\s.*|%)?$/);
  if (!match) return false;
  const decimals = match[2]?.length ?? 0;
  input.value = (Number(match[1]) + step * 10 ** -decimals).toFixed(decimals) + (match[3] ?? "");
  input.dispatchEvent(new Event("input", { bubbles: true }));
  return true;
}
