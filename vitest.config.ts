import { configDefaults, defineConfig } from "vitest/config";
import { BaseSequencer, type TestSpecification } from "vitest/node";

/** Sweeps, and tests that take real clusters through whole procedures. `npm run test:long` and CI run them. */
const LONG = [
  "test/simulation/simulation.test.ts",
  "test/chaos/chaos.test.ts",
  "test/storage/damage.test.ts",
  "test/upgrade/upgrade.test.ts",
  "test/package/packed.test.ts",
  "test/gateway/console{,-care,-proxied}.test.ts",
  "test/docs/security.test.ts",
  "test/self-checks/*.test.ts",
  "test/gateway/{proxies,readers,through-*}.test.ts",
  "test/forming/{founding,mending}.test.ts",
  "test/zookeeper/*.test.ts",
  "test/deploy/*.test.ts",
  "test/*/remedies.test.ts",
  "test/lineage/{ancestors,copies,crossings}.test.ts",
  "test/cli/{backups,cluster-commands,moving-data,observers,options,relocation}.test.ts",
  "test/client/{any-member,replaced-cluster,rolled-back}.test.ts",
  "test/storage/{daemons,level-store}.test.ts",
  "test/server/{containers,operator-mistakes,resources,revocation-lists,slow-link,tls-lifetime}.test.ts",
  "test/cli/holders-crossings.test.ts",
];

/** These take minutes, so one that began late would leave the other workers idle at the end. */
const SLOWEST = /\/(simulation|upgrade|relocation)\.test\.ts$/;

class SlowestFirst extends BaseSequencer {
  override async sort(files: TestSpecification[]): Promise<TestSpecification[]> {
    const rank = ({ moduleId }: TestSpecification): number => Number(!SLOWEST.test(moduleId));
    return (await super.sort(files)).sort((a, b) => rank(a) - rank(b));
  }
}

export default defineConfig({
  test: {
    projects: [
      {
        extends: true,
        test: { name: "usual", include: ["test/**/*.test.ts"], exclude: [...configDefaults.exclude, ...LONG] },
      },
      { extends: true, test: { name: "long", include: LONG } },
    ],
    // Generous, because no test measures time: these only end a test that hangs.
    testTimeout: 120_000,
    hookTimeout: 120_000,
    expect: { poll: { timeout: 30_000, interval: 20 } },
    // One more than two cores, because tests spend a third of their time waiting for elections, leases and disks.
    maxWorkers: 3,
    sequence: { sequencer: SlowestFirst },
  },
});
