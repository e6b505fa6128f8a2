// Creating and removing.
import type { ComponentChildren, VNode } from "preact";
import { useState } from "preact/hooks";
import { type Bytes, fromText, isPlaceInQueue, joinPath, namesOf, parentOf, visible } from "../data/bytes.js";
import { goTo, linkTo } from "../data/place.js";
import { loadUsage, makeDirectory, remove, writeFile } from "../data/tree.js";
import type { Stat, UsageReport } from "../data/types.js";
import { discard, useWork } from "../data/unsaved.js";
import { Dialog } from "../parts/dialog.js";
import { contentsOf, DraftField, draftOf } from "../parts/draft.js";
import { count, counted, size } from "../parts/format.js";
import { InventoryList, useInventory } from "../parts/inventory.js";
import { useJsonGuard } from "../parts/json-guard.js";
import { listedName } from "../parts/node-name.js";

export type Errand = { readonly kind: "file" | "directory" } | { readonly kind: "remove"; readonly stat: Stat };

interface Props {
  readonly path: Bytes;
  readonly onClose: () => void;
}

const EXISTS = "Conflict: something of that name exists already, and was left as it is.";

function pathFor(directory: Bytes, name: string): Bytes {
  const names = namesOf(fromText(name));
  if (names.length === 0 || names.some((each) => each === "." || each === "..")) {
    throw new Error('Give a name other than "." and "..". Slashes in it make directories on the way.');
  }
  return joinPath(directory, ...names);
}

function NameField({ path, name, onChange }: { path: Bytes; name: string; onChange: (name: string) => void }): VNode {
  return (
    <div class="field">
      <label for="name">Name</label>
      <input
        id="name"
        required
        autocomplete="off"
        autocapitalize="off"
        spellcheck={false}
        value={name}
        onInput={({ currentTarget }) => onChange(currentTarget.value)}
      />
      <p class="hint">
        In <span class="mono">{visible(path)}</span>
      </p>
    </div>
  );
}

function NewFile({ path, onClose }: Props): VNode {
  const subject = { kind: "new", path } as const;
  const [{ name, draft }, setWork] = useWork(subject, () => ({ name: "", draft: draftOf("") }));
  const json = useJsonGuard();
  const act = async (): Promise<void> => {
    const [target, contents] = [pathFor(path, name), contentsOf(draft)];
    json.check(target, contents);
    await writeFile(target, contents, 0);
    discard(subject);
    goTo(linkTo("tree", target));
  };
  return (
    <Dialog
      title="New file"
      verb="Create"
      conflict={EXISTS}
      act={act}
      onClose={onClose}
      onCancel={() => discard(subject)}
    >
      <NameField path={path} name={name} onChange={(changed) => setWork({ name: changed, draft })} />
      <DraftField draft={draft} onChange={(changed) => setWork({ name, draft: changed })} />
      {json.warning}
    </Dialog>
  );
}

function NewDirectory({ path, onClose }: Props): VNode {
  const [name, setName] = useState("");
  const act = async (): Promise<void> => {
    const target = pathFor(path, name);
    await makeDirectory(target);
    goTo(linkTo("tree", target));
  };
  return (
    <Dialog title="New directory" verb="Create" act={act} onClose={onClose}>
      <NameField path={path} name={name} onChange={setName} />
    </Dialog>
  );
}

interface RemoveProps extends Props {
  readonly stat: Stat;
}

function Remove({
  path,
  stat,
  confirm,
  onClose,
  children,
}: RemoveProps & { confirm?: () => Promise<void>; children: ComponentChildren }): VNode {
  const act = async (): Promise<void> => {
    await confirm?.();
    await remove(path, stat);
    goTo(linkTo("tree", parentOf(path)));
  };
  const conflict = "Conflict: it has changed since you asked, so it was not removed. Cancel, and look at it again.";
  return (
    <Dialog
      title={`Remove this ${stat.type}?`}
      verb="Remove"
      isDangerous
      conflict={conflict}
      act={act}
      onClose={onClose}
    >
      <p class="mono">{visible(path)}</p>
      {children}
      <p>This cannot be undone.</p>
    </Dialog>
  );
}

function Contents({ report: { total, children, omitted } }: { report: UsageReport }): VNode {
  const { files, directories, leasedFiles, valueBytes } = total;
  if (children.length === 0) return <p>It is empty.</p>;
  return (
    <>
      <p>
        {counted(files, "file")} and {counted(directories, "directory", "directories")} go with it, holding{" "}
        {size(valueBytes)}.
        {leasedFiles > 0 &&
          ` ${count(leasedFiles)} of the files ${leasedFiles === 1 ? "has" : "have"} a lease, and may be a lock or a running service's.`}
      </p>
      <InventoryList label="What it holds">
        {children.map((child) => (
          <li key={listedName(child)}>
            <span class="mono">{visible(listedName(child))}</span>
            <span class="hint">{child.type === "file" ? size(child.valueBytes) : counted(child.files, "file")}</span>
          </li>
        ))}
        {omitted > 0 && <li class="hint">and {count(omitted)} more</li>}
      </InventoryList>
    </>
  );
}

function RemoveDirectory(props: RemoveProps): VNode {
  const { data, placeholder, confirm } = useInventory<UsageReport>({
    load: (call) => loadUsage(props.path, call),
    hasGrown: ({ total: shown }, { total: now }) => now.files > shown.files || now.directories > shown.directories,
    verb: "removed",
  });
  return (
    <Remove {...props} confirm={confirm}>
      {data ? <Contents report={data} /> : placeholder}
    </Remove>
  );
}

function RemoveFile(props: RemoveProps): VNode {
  const { path, stat } = props;
  const use = isPlaceInQueue(path)
    ? "It is a place in a lock's queue, which its holder loses."
    : "Its holder may put it back.";
  return (
    <Remove {...props}>
      {stat.lease && (
        <p>
          It belongs to lease {stat.lease}. {use}
        </p>
      )}
    </Remove>
  );
}

export function TreeDialog({ errand, ...props }: Props & { errand: Errand }): VNode {
  if (errand.kind !== "remove") return errand.kind === "file" ? <NewFile {...props} /> : <NewDirectory {...props} />;
  const { stat } = errand;
  return stat.type === "file" ? <RemoveFile {...props} stat={stat} /> : <RemoveDirectory {...props} stat={stat} />;
}
