// Names enter the page only as text, never as markup.
function add(parent, tag, attributes = {}, words = "") {
  const child = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) child.setAttribute(name, value);
  child.textContent = words;
  return parent.appendChild(child);
}

function addButton(parent, words, action) {
  const button = add(parent, "button", { type: "button" }, words);
  button.addEventListener("click", action);
  return button;
}
