// Draws whatever the login and the address bar call for.

import { signInPage } from "../pages/sign-in.js";
import { closeDialogs } from "../ui/dialog.js";
import { h } from "../ui/dom.js";
import { emptyState, errorState } from "../ui/states.js";
import { locate, pagesFor } from "./routes.js";
import { resume, viewer, watchViewer } from "./session.js";
import { shell } from "./shell.js";

function show(title, content) {
  document.title = `${title} · JAOT Gateway`;
  document.getElementById("app").replaceChildren(content);
  document.querySelector("#app [autofocus]")?.focus({ preventScroll: true });
  scrollTo(0, 0);
}

function noPages() {
  return emptyState({
    icon: "lock",
    title: "Nothing to manage here",
    text: "Keys and accounts are managed elsewhere on this installation.",
  });
}

function draw(wasCutOff) {
  closeDialogs();
  if (!viewer) return show("Sign in", signInPage(wasCutOff));
  const pages = pagesFor(viewer);
  const { page, parameters } = locate(pages);
  show(page?.title ?? "Dashboard", shell(pages, page, page?.render(parameters) ?? noPages()));
}

async function start() {
  try {
    await resume();
  } catch (error) {
    show("Unavailable", h("main", { class: "centered" }, errorState(error, start)));
  }
}

watchViewer(draw);
addEventListener("hashchange", () => viewer && draw());
start();
