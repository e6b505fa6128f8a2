import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.atomic.AtomicInteger;
import org.apache.curator.framework.CuratorFramework;
import org.apache.curator.framework.CuratorFrameworkFactory;
import org.apache.curator.framework.recipes.cache.CuratorCache;
import org.apache.curator.framework.recipes.leader.LeaderLatch;
import org.apache.curator.framework.recipes.locks.InterProcessMutex;
import org.apache.curator.retry.RetryForever;

/** Three Curator clients count under a lock, stand in an election and cache the count. Each line of input asks for more. */
public class Recipes {
  static final int TURNS = 10;
  static final AtomicInteger holders = new AtomicInteger();
  static final AtomicInteger count = new AtomicInteger();

  static void require(boolean holds, String problem) {
    if (holds) return;
    System.out.println("failed: " + problem);
    Runtime.getRuntime().halt(1);
  }

  static void takeTurns(CuratorFramework client) {
    InterProcessMutex lock = new InterProcessMutex(client, "/locks/counter");
    try {
      for (;;) {
        lock.acquire();
        require(holders.incrementAndGet() == 1, "two hold the lock");
        int seen = Integer.parseInt(new String(client.getData().forPath("/count")));
        require(seen == count.get(), "it read " + seen + " after a write of " + count.get());
        client.setData().forPath("/count", String.valueOf(seen + 1).getBytes());
        count.incrementAndGet();
        holders.decrementAndGet();
        lock.release();
      }
    } catch (Exception error) {
      require(false, error.toString());
    }
  }

  static int cached(CuratorCache cache) {
    return cache.get("/count").map(node -> Integer.parseInt(new String(node.getData()))).orElse(-1);
  }

  public static void main(String[] hosts) throws Exception {
    List<LeaderLatch> latches = new ArrayList<>();
    List<CuratorCache> caches = new ArrayList<>();
    for (int number = 0; number < 3; number++) {
      CuratorFramework client = CuratorFrameworkFactory.newClient(hosts[0], 30_000, 30_000, new RetryForever(50));
      client.start();
      if (number == 0) client.create().forPath("/count", "0".getBytes());
      latches.add(new LeaderLatch(client, "/election"));
      latches.get(number).start();
      caches.add(CuratorCache.build(client, "/count"));
      caches.get(number).start();
      new Thread(() -> takeTurns(client)).start();
    }
    BufferedReader input = new BufferedReader(new InputStreamReader(System.in));
    for (String line; (line = input.readLine()) != null; ) {
      int wanted = count.get() + TURNS;
      while (!caches.stream().allMatch(cache -> cached(cache) >= wanted)) Thread.sleep(10);
      while (latches.stream().noneMatch(LeaderLatch::hasLeadership)) Thread.sleep(10);
      require(latches.stream().filter(LeaderLatch::hasLeadership).count() <= 1, "two lead");
      System.out.println("done " + line);
    }
    Runtime.getRuntime().halt(0);
  }
}
