// Change a part of the page into new HTML, keeping every element that is still there. Replacing the elements instead
// would lose the focus, the text being typed, an open menu, and a click that is half made.
"use strict";

// Fill an element with new HTML. `isBusy` tells which controls hold input that the server hasn't seen yet.
function morph(element, html, isBusy) {
  const template = document.createElement("template");
  template.innerHTML = html;
  morphChildren(element, template.content);
  element.querySelectorAll("input, select, textarea").forEach((control) => isBusy(control) || resetControl(control));
}

function morphChildren(parent, newParent) {
  const newChildren = [...newParent.childNodes];
  const newIds = new Set(newChildren.map((child) => child.id));
  // Remove what is gone first, so that the elements that stay need not be moved, which would take their focus.
  const byId = new Map();
  for (const child of [...parent.children].filter((child) => child.id)) {
    if (newIds.has(child.id)) byId.set(child.id, child);
    else child.remove();
  }
  let next = parent.firstChild;
  for (const newChild of newChildren) {
    let old = newChild.id ? byId.get(newChild.id) : next && !next.id ? next : null;
    while (newChild.id && old && next !== old && !next.id) {
      const skipped = next;
      next = next.nextSibling;
      skipped.remove();
    }
    if (old && (old.nodeName !== newChild.nodeName || isDrawing(old) || isDrawing(newChild))) {
      if (old === next) next = next.nextSibling;
      old.remove();
      old = null;
    }
    if (old && old === next) next = next.nextSibling;
    else parent.insertBefore(old ?? newChild, next);
    if (old) morphNode(old, newChild);
  }
  while (next) {
    const leftOver = next;
    next = next.nextSibling;
    leftOver.remove();
  }
}

// A drawing holds nothing to keep, and is quicker to replace whole.
function isDrawing(node) {
  return node.classList?.contains("panel");
}

function morphNode(old, fresh) {
  if (old.nodeType !== Node.ELEMENT_NODE) {
    if (old.nodeValue === fresh.nodeValue) return;
    old.nodeValue = fresh.nodeValue;
    if (old.parentElement.matches("aside td, dd") && !matchMedia("(prefers-reduced-motion)").matches) {
      old.parentElement.animate({ backgroundColor: ["#fff3c9", "transparent"] }, 1800);  // point out what has moved
    }
    return;
  }
  for (const { name } of [...old.attributes]) {
    // The server may open a <details>, but only the user closes one.
    if (!fresh.hasAttribute(name) && name !== "open") old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  morphChildren(old, fresh);
}

// Make a control show the value that the server gave it.
function resetControl(control) {
  if (control.options) {
    const differs = [...control.options].some((option) => option.defaultSelected && !option.selected);
    if (differs || control.multiple) for (const option of control.options) option.selected = option.defaultSelected;
  } else if (control.type === "checkbox") {
    control.checked = control.defaultChecked;
  } else if (control.value !== control.defaultValue) {
    control.value = control.defaultValue;
  }
}
