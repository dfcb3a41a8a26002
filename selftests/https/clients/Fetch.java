// SPDX-License-Identifier: GPL-2.0-or-later
// Usage: java Fetch.java AUTHORITY PROXY_PORT HOST...
// Prints a line for each host: its page, or why it could not be fetched.
import java.io.FileInputStream;
import java.net.InetSocketAddress;
import java.net.Proxy;
import java.net.URI;
import java.security.KeyStore;
import java.security.cert.CertificateFactory;
import javax.net.ssl.SSLContext;
import javax.net.ssl.SSLException;
import javax.net.ssl.TrustManagerFactory;

class Fetch {
    public static void main(String[] words) throws Exception {
        var roots = KeyStore.getInstance("JKS");
        roots.load(null, null);
        roots.setCertificateEntry("fleet", CertificateFactory.getInstance("X.509")
            .generateCertificate(new FileInputStream(words[0])));
        var trust = TrustManagerFactory.getInstance("PKIX");
        trust.init(roots);
        var context = SSLContext.getInstance("TLS");
        context.init(null, trust.getTrustManagers(), null);
        SSLContext.setDefault(context);

        var proxy = new Proxy(Proxy.Type.HTTP,
            new InetSocketAddress("127.0.0.1", Integer.parseInt(words[1])));
        for (int i = 2; i < words.length; i++) {
            var url = URI.create("https://" + words[i] + "/").toURL();
            try (var page = url.openConnection(proxy).getInputStream()) {
                System.out.println(new String(page.readAllBytes()));
            } catch (SSLException error) {
                System.out.println(error.toString().replace('\n', ' '));
            }
        }
    }
}
