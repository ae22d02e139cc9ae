import static java.nio.charset.StandardCharsets.UTF_8;

import java.net.URI;
import java.net.URLDecoder;
import java.security.GeneralSecurityException;
import java.security.MessageDigest;
import java.util.Base64;
import java.util.HexFormat;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.TreeMap;
import java.util.stream.Collectors;
import javax.crypto.Mac;
import javax.crypto.spec.SecretKeySpec;
import javax.security.auth.callback.Callback;
import javax.security.auth.callback.UnsupportedCallbackException;
import javax.security.auth.login.AppConfigurationEntry;
import org.apache.kafka.common.security.auth.AuthenticateCallbackHandler;
import org.apache.kafka.common.security.oauthbearer.OAuthBearerToken;
import org.apache.kafka.common.security.oauthbearer.OAuthBearerValidatorCallback;

/** Accepts an OAUTHBEARER token only if it is a Connect request under AWS's Signature Version 4. */
public class IamValidator implements AuthenticateCallbackHandler {
    private Map<String, ?> options;

    private record Token(String value, String principalName, long lifetimeMs, Set<String> scope,
            Long startTimeMs) implements OAuthBearerToken {}

    @Override
    public void configure(Map<String, ?> settings, String mechanism, List<AppConfigurationEntry> jaas) {
        options = jaas.get(0).getOptions();
    }

    @Override
    public void handle(Callback[] callbacks) throws UnsupportedCallbackException {
        if (!(callbacks[0] instanceof OAuthBearerValidatorCallback callback)) {
            throw new UnsupportedCallbackException(callbacks[0]);
        }
        String token = callback.tokenValue();
        if (isSigned(URI.create(new String(Base64.getUrlDecoder().decode(token), UTF_8)))) {
            callback.token(new Token(token, "iam", System.currentTimeMillis() + 900_000, Set.of(), null));
        } else {
            callback.error("invalid_token", null, null);
        }
    }

    private boolean isSigned(URI request) {
        Map<String, String> query = new TreeMap<>();
        for (String pair : request.getRawQuery().split("&")) {
            query.put(pair.split("=")[0], pair.split("=")[1]);
        }
        String signature = query.remove("X-Amz-Signature"), time = query.get("X-Amz-Date");
        query.remove("User-Agent");
        String scope = time.substring(0, 8) + "/" + options.get("region") + "/kafka-cluster/aws4_request";
        String canonical = String.join("\n", "GET", "/",
                query.entrySet().stream().map(Object::toString).collect(Collectors.joining("&")),
                "host:kafka." + options.get("region") + ".amazonaws.com\n", "host", sha256(""));
        byte[] key = ("AWS4" + options.get("secret")).getBytes(UTF_8);
        for (String part : scope.split("/")) {
            key = hmac(key, part);
        }
        byte[] expected = hmac(key, String.join("\n", "AWS4-HMAC-SHA256", time, scope, sha256(canonical)));
        return HexFormat.of().formatHex(expected).equals(signature)
                && URLDecoder.decode(query.get("Action"), UTF_8).equals("kafka-cluster:Connect")
                && URLDecoder.decode(query.get("X-Amz-Credential"), UTF_8).equals(options.get("key") + "/" + scope);
    }

    private static String sha256(String text) {
        try {
            return HexFormat.of().formatHex(MessageDigest.getInstance("SHA-256").digest(text.getBytes(UTF_8)));
        } catch (GeneralSecurityException error) {
            throw new IllegalStateException(error);
        }
    }

    private static byte[] hmac(byte[] key, String text) {
        try {
            Mac mac = Mac.getInstance("HmacSHA256");
            mac.init(new SecretKeySpec(key, "HmacSHA256"));
            return mac.doFinal(text.getBytes(UTF_8));
        } catch (GeneralSecurityException error) {
            throw new IllegalStateException(error);
        }
    }

    @Override
    public void close() {}
}
