// The dialog that shows the diff, saves, and gives the command to run.

import { byId, element } from "./dom.js";
import { ask } from "./requests.js";

const LINE_CLASSES = { "+": "added", "-": "removed", "@": "place" };

function complain(error) {
  byId("save-problem").textContent = error?.message ?? "";
  byId("reload").hidden = !error?.conflict;
}

/** `saved(state)` is called with the config as it is afterwards. */
export async function review(state, draft, saved) {
  const name = byId("new-name").querySelector("input"), save = byId("save");
  const describe = (now, title) => {
    byId("dialog-title").textContent = title;
    byId("new-name").hidden = !now.preset;
    byId("run").hidden = now.preset;
    byId("command").textContent = now.command;
    save.hidden = !now.preset && !draft.dirty;
    complain(null);
  };
  describe(state, `Changes to ${state.name}`);
  name.value ||= `my-${state.name}.yaml`;
  name.onkeydown = (event) => event.key === "Enter" && save.click();
  save.onclick = async () => {
    try {
      const now = await ask("save", { ...draft.message, name: name.value });
      saved(now);
      describe(now, `Saved ${now.name}`);
      byId("close").focus();
    } catch (error) {
      complain(error);
    }
  };
  byId("said").hidden = true;
  byId("run-saved").onclick = async ({ target }) => {
    Object.assign(byId("said"), { hidden: false, textContent: "Running…" });
    target.disabled = true;
    byId("said").textContent = await ask("run").then(({ said }) => said, (error) => error.message);
    target.disabled = false;
  };
  let lines = [];
  try {
    ({ lines } = await ask("diff", draft.message));
  } catch (error) {
    complain(error);
    save.hidden = true;
  }
  const rows = lines.map((line) => element("div", { className: LINE_CLASSES[line[0]] ?? "" }, line));
  byId("diff").replaceChildren(...(rows.length ? rows : [element("div", {}, "There is nothing to show.")]));
  byId("dialog").showModal();
  byId(save.hidden ? "close" : "save").focus();
}
