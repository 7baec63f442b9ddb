// Four threads replace some of their records in each round, check them all, and rest. The collector
// so moves, frees and uncommits memory that the monitor has come to cover.

import java.util.Arrays;
import java.util.Random;
import java.util.concurrent.locks.LockSupport;
import java.util.stream.IntStream;

public final class Churn {
    private static void work(int seed, int rounds) {
        Random random = new Random(seed);
        long[][] records = new long[10000][];
        long[] values = new long[records.length];

        Arrays.fill(records, new long[0]);
        for (int round = 0; round < rounds; round++) {
            for (int change = 0; change < 2000; change++) {
                int i = random.nextInt(records.length);
                records[i] = new long[random.nextInt(400)];
                Arrays.fill(records[i], values[i] = random.nextLong());
            }
            for (int i = 0; i < records.length; i++)
                for (long value : records[i])
                    if (value != values[i]) throw new AssertionError("record " + i + " is wrong");
            if (round % 16 == seed * 4) System.gc();
            LockSupport.parkNanos(150_000_000);
        }
    }

    public static void main(String[] arguments) {
        int rounds = Integer.parseInt(arguments[0]);

        Thread.setDefaultUncaughtExceptionHandler(
                (thread, error) -> {
                    error.printStackTrace();
                    System.exit(1);
                });
        IntStream.range(0, 4).forEach(seed -> new Thread(() -> work(seed, rounds)).start());
    }
}
