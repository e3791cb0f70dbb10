// The console's frame: the login, the choice of page, and the theme.

import { Failure, get, login, useLogin } from "./api.js";
import { Cluster } from "./cluster.js";
import { fill, part, set } from "./dom.js";
import { Explore } from "./explore.js";

const RETRY_MS = 2000;
const THEME_KEY = "yoredb-theme";

const explore = new Explore();
const cluster = new Cluster();
const form = part("login", HTMLFormElement);
const fields = { user: part("user", HTMLInputElement), password: part("password", HTMLInputElement) };
let isIn = false;

function showPage() {
  const page = !isIn ? null : location.hash === "#/cluster" ? "cluster" : "explore";
  for (const name of ["explore", "cluster"]) {
    part(name).hidden = name !== page;
    set(part(`to-${name}`), { "aria-current": name === page && "page" });
  }
  part("pages").hidden = !isIn;
  if (!isIn) part("account").hidden = true;
  if (page === "cluster") cluster.start();
  else cluster.stop();
}

/** Asks the server who is calling, and opens the console if it will say. */
async function enter() {
  /** @type {{name: string | null, role: string}} */
  const { name, role } = await get("v1/me");
  isIn = true;
  form.hidden = part("waiting").hidden = true;
  part("account").hidden = name === null;
  fill(part("caller"), `${name} · ${role}`);
  showPage();
  explore.start();
}

async function connect() {
  try {
    await enter();
  } catch (error) {
    const { code, message } = Failure.from(error);
    if (code === "Unauthenticated") return;
    fill(part("waiting"), `Trying again: ${message}`);
    setTimeout(connect, RETRY_MS);
  }
}

/** @param {string} [theme] */
function keepTheme(theme) {
  try {
    if (theme) localStorage.setItem(THEME_KEY, theme);
    theme = localStorage.getItem(THEME_KEY) ?? undefined;
  } catch {
    // A browser may refuse storage. The choice then lasts as long as the page.
  }
  set(document.documentElement, { "data-theme": theme });
}

login.addEventListener("refused", () => {
  if (!form.hidden) return;
  fill(part("login-failure"), isIn && "The server no longer takes this login. Sign in again.");
  isIn = form.hidden = false;
  part("waiting").hidden = true;
  showPage();
  fields.user.focus();
});

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  fill(part("login-failure"));
  useLogin(fields.user.value.trim(), fields.password.value);
  fields.password.value = "";
  try {
    await enter();
  } catch (error) {
    const { code, message } = Failure.from(error);
    fill(part("login-failure"), code === "Unauthenticated" ? "The user name or the password is wrong." : message);
    fields.password.focus();
  }
});

// Loading afresh forgets the password, and all that was read with it.
part("sign-out").addEventListener("click", () => location.reload());
part("theme").addEventListener("click", () => {
  const system = matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light";
  keepTheme((document.documentElement.dataset.theme ?? system) === "dark" ? "light" : "dark");
});
addEventListener("hashchange", showPage);

keepTheme();
connect();
