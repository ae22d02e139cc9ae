import com.fasterxml.jackson.databind.ObjectMapper;
import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Properties;
import org.apache.datasketches.filters.bloomfilter.BloomFilter;
import org.apache.datasketches.filters.bloomfilter.BloomFilterBuilder;

/** Talks to the harness as job.py describes. */
interface Job {
  void drain(Properties settings, String topic, long events, Monitors monitors) throws Exception;

  static void compete(String[] arguments, Job job) throws Exception {
    BloomFilter listed = loadKeys(Path.of(arguments[1]));
    BufferedReader harness = new BufferedReader(new InputStreamReader(System.in));
    ObjectMapper json = new ObjectMapper();
    // Twice, so that the code that starts and ends a run is compiled as well as the loop.
    for (int pass = 0; pass < 2; pass++) {
      Monitors warmUp = new Monitors(listed);
      job.drain(settings(arguments[0]), arguments[2], Long.parseLong(arguments[4]), warmUp);
      json.writeValueAsString(warmUp.answer());
    }
    System.out.println("ready");
    harness.readLine();
    Monitors monitors = new Monitors(listed);
    job.drain(settings(arguments[0]), arguments[2], Long.parseLong(arguments[3]), monitors);
    System.out.println(json.writeValueAsString(monitors.answer()));
    harness.readLine();
  }

  private static BloomFilter loadKeys(Path path) throws Exception {
    List<String> keys = Files.readAllLines(path);
    BloomFilter listed = BloomFilterBuilder.createByAccuracy(keys.size(), 0.001);
    keys.forEach(listed::update);
    return listed;
  }

  private static Properties settings(String brokers) {
    Properties settings = new Properties();
    settings.put("bootstrap.servers", brokers);
    settings.put("auto.offset.reset", "earliest");
    settings.put("max.poll.records", 2000);
    settings.put("receive.buffer.bytes", 1 << 20);
    settings.put("enable.metrics.push", false);
    return settings;
  }
}
