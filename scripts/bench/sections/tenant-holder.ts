// A process that holds many tenants. It answers each order with a number.
import { TENANTS, type Tenant } from "../drivers/tenants.js";
import { inParallel, timed } from "../host/waiting.js";

export type Order =
  { readonly system: keyof typeof TENANTS; readonly leaderPort: number; readonly count: number } | "announce" | "count";

const AT_ONCE = 32;
const tenants: Tenant[] = [];
let onChange = (): void => {};

async function announce(): Promise<void> {
  let unaware = tenants.length;
  const heard = new Promise<void>((resolve) => {
    onChange = (): void => void (--unaware || resolve());
  });
  await Promise.all([heard, tenants[0]?.announce("x".repeat(256))]);
}

async function obey(order: Order): Promise<number> {
  if (order === "announce") return timed(announce);
  if (order === "count") return (await Promise.all(tenants.map((each) => each.isRegistered()))).filter(Boolean).length;
  const moveIn = (at: number): Promise<Tenant> =>
    TENANTS[order.system](order.leaderPort, `/tenant-${at}`, () => onChange());
  return timed(() => inParallel(order.count, AT_ONCE, async (at) => tenants.push(await moveIn(at))));
}

process.on("disconnect", () => process.exit());
process.on("message", async (order: Order) => process.send?.(await obey(order)));
