// Folds and drawers, where the theme and the browser leave them in a reader's way.

const folds = () => [...document.querySelectorAll("article details")];
const openNow = () => folds().map((fold) => fold.open);
const openAs = (states) => folds().forEach((fold, k) => (fold.open = states[k]));

// A printed page has every fold open.
let beforePrinting = null;
addEventListener("beforeprint", () => {
  beforePrinting ??= openNow();
  folds().forEach((fold) => (fold.open = true));
});
addEventListener("afterprint", () => {
  if (beforePrinting) openAs(beforePrinting);
  beforePrinting = null;
});

// A link to something within a fold opens it.
function reveal() {
  const target = document.getElementById(decodeURIComponent(location.hash.slice(1)));
  if (!target?.closest("details:not([open])")) return;
  folds().forEach((fold) => (fold.open ||= fold.contains(target)));
  target.scrollIntoView();
}
addEventListener("hashchange", reveal);

addEventListener("DOMContentLoaded", () => {
  // Going back finds the folds as they were left.
  if (history.state?.folds?.length === folds().length) openAs(history.state.folds);
  else reveal();
  const remember = () => history.replaceState({ folds: openNow() }, "");
  folds().forEach((fold) => fold.addEventListener("toggle", () => beforePrinting || remember()));
  addEventListener("click", (event) => event.target.closest("a[href]") && remember());

  // On a phone the contents are a drawer, which would stay over the section that was chosen.
  for (const drawer of document.querySelectorAll("dialog[id$=sidebar-modal]")) {
    drawer.addEventListener("click", (event) => event.target.closest("a[href]") && drawer.close());
  }
});
