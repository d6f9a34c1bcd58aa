// Send the user's actions to the server, and lose none of them.
//
// Every action gets a serial number, and stays in this tab's storage until the server confirms that number. So after a
// reload, or when a lost connection is back, the actions that didn't arrive are sent again. A study that isn't saved is
// also kept in the browser's lasting storage, from which the gallery offers it after the tab or the server was closed.
"use strict";

const MOST_DRAFTS = 4;
const RETRY_MILLISECONDS = 1500;

function readStored(storage, key, fallback) {
  try {
    return JSON.parse(window[storage].getItem(key)) ?? fallback;
  } catch {
    return fallback;
  }
}

function writeStored(storage, key, value) {
  try {
    window[storage].setItem(key, JSON.stringify(value));
  } catch {
    // The storage is full or forbidden. The server still has the study, which is enough for a reload.
  }
}

const record = readStored("sessionStorage", "jaxfilt", { bench: "", serial: 0, actions: [], version: null });
// A duplicated tab starts with a copy of this record, but wasn't reloaded, and so gets a workbench of its own.
const isReload = performance.getEntriesByType("navigation")[0]?.type === "reload" && !record.isRecovered;
const facts = { done: 0, current: [] };
let channel = null;
let isOffline = false;

// Queue an action, and return its serial number.
function send(action) {
  record.actions.push([++record.serial, action]);
  store();
  transmit();
  showFreshness();
  return record.serial;
}

function transmit() {
  if (!channel || isOffline) return;
  const introduction = facts.bench ? {} : { bench: record.bench, version: record.version, is_reload: isReload, is_recovered: record.isRecovered };
  channel.request = JSON.stringify({ ...introduction, actions: record.actions });
}

function store() {
  writeStored("sessionStorage", "jaxfilt", record);
  record.study = `${record.bench} ${facts.opened}`;  // each study that a tab opens has a draft of its own
  const others = listDrafts().filter((draft) => draft.study !== record.study && draft.version.text !== record.version?.text);
  const hasEdits = record.version && (facts.is_saved === false || record.actions.some(([, action]) => action.edit));
  const own = hasEdits ? [{ ...record, title: facts.title, time: Date.now() }] : [];
  if (facts.bench) writeStored("localStorage", "jaxfilt-drafts", [...own, ...others].slice(0, MOST_DRAFTS));
}

function listDrafts() {
  return readStored("localStorage", "jaxfilt-drafts", []);
}

function recover(draft) {
  Object.assign(record, draft, { isRecovered: true });
  writeStored("sessionStorage", "jaxfilt", record);
  location.reload();
}

// The server's `Session` has Bokeh call the next three functions.

function connect(bokehChannel) {
  channel = bokehChannel;
  transmit();
}

function receive(message) {
  Object.assign(facts, message.facts);
  record.actions = record.actions.filter(([serial]) => serial > facts.done);
  Object.assign(record, { bench: facts.bench, version: facts.version ?? null, isRecovered: false });
  record.serial = Math.max(record.serial, facts.done);
  if ("done" in message.facts || "version" in message.facts) store();
  show(message.places, message.facts);
}

function loseConnection() {
  if (isOffline) return;
  isOffline = true;
  showFreshness();
  const timer = setInterval(async () => {
    const response = await fetch("app/icon.svg", { cache: "no-store" }).catch(() => null);
    if (!response?.ok) return;
    clearInterval(timer);
    location.reload();
  }, RETRY_MILLISECONDS);
}
