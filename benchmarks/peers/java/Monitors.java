import com.fasterxml.jackson.core.JsonFactory;
import com.fasterxml.jackson.core.JsonParser;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.ByteBuffer;
import java.util.Arrays;
import java.util.HashMap;
import java.util.Map;
import java.util.TreeMap;
import org.apache.datasketches.filters.bloomfilter.BloomFilter;
import org.apache.datasketches.frequencies.ErrorType;
import org.apache.datasketches.frequencies.ItemsSketch;
import org.apache.datasketches.hll.HllSketch;
import org.apache.datasketches.hll.TgtHllType;
import org.apache.datasketches.hll.Union;

/** The four monitors. An event updates one pane, and windows are merged only when asked. */
final class Monitors {
  private static final Map<String, Long> WINDOWS = Map.of("5m", 300_000L, "1h", 3_600_000L);
  private static final long PANE = 25_000;
  private static final int TOP = 10;
  private static final int LOG_REGISTERS = 14;
  private static final int COUNTERS = 4096;
  private static final char[] CLICK = "click".toCharArray();
  private static final JsonFactory JSON = new JsonFactory();

  private static final class Pane {
    final HllSketch users = new HllSketch(LOG_REGISTERS, TgtHllType.HLL_8);
    final ItemsSketch<String> pages = new ItemsSketch<>(COUNTERS);
    long clicks;
  }

  private final BloomFilter listed;
  private final TreeMap<Long, Pane> panes = new TreeMap<>();
  private Pane pane;
  private long paneIndex = -1;
  private long spam;
  long events;

  Monitors(BloomFilter listed) {
    this.listed = listed;
  }

  /** Jackson's streaming parser, over the fetched bytes: unused fields are never built. */
  void add(ByteBuffer value) {
    long time = 0;
    boolean click = false;
    String user = null;
    String url = null;
    String domain = null;
    int start = value.arrayOffset() + value.position();
    try (JsonParser parser = JSON.createParser(value.array(), start, value.remaining())) {
      parser.nextToken();
      for (String name; (name = parser.nextFieldName()) != null; ) {
        parser.nextToken();
        switch (name) {
          case "ts" -> time = parser.getLongValue();
          case "event" -> click = isClick(parser);
          case "user_id" -> user = parser.getText();
          case "url" -> url = parser.getText();
          case "sender_domain" -> domain = parser.getText();
          default -> parser.skipChildren();
        }
      }
    } catch (IOException error) {
      throw new UncheckedIOException(error);
    }
    long index = (time - 1) / PANE;
    if (index != paneIndex) {
      pane = panes.computeIfAbsent(index, unused -> new Pane());
      paneIndex = index;
    }
    pane.users.update(user);
    pane.pages.update(url);
    if (listed.query(domain)) {
      spam++;
    } else if (click) {
      pane.clicks++;
    }
    events++;
  }

  private static boolean isClick(JsonParser parser) throws IOException {
    char[] text = parser.getTextCharacters();
    int start = parser.getTextOffset();
    return Arrays.equals(text, start, start + parser.getTextLength(), CLICK, 0, CLICK.length);
  }

  Map<String, Object> answer() {
    Map<String, Object> windows = new HashMap<>();
    WINDOWS.forEach((name, length) -> windows.put(name, window(length)));
    return Map.of("events", events, "spam", spam, "windows", windows);
  }

  private Map<String, Object> window(long length) {
    Union users = new Union(LOG_REGISTERS);
    ItemsSketch<String> pages = new ItemsSketch<>(COUNTERS);
    long clicks = 0;
    for (Pane each : panes.tailMap(panes.lastKey() - length / PANE, false).values()) {
      users.update(each.users);
      pages.merge(each.pages);
      clicks += each.clicks;
    }
    Map<String, Long> top = new HashMap<>();
    Arrays.stream(pages.getFrequentItems(ErrorType.NO_FALSE_POSITIVES))
        .limit(TOP)
        .forEach(row -> top.put(row.getItem(), row.getEstimate()));
    return Map.of("users", users.getEstimate(), "clicks", clicks, "top", top);
  }
}
