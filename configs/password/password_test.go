package password

import (
	"strings"
	"testing"
)

func TestHash(t *testing.T) {
	hash := Hash("caf\u00e9 au lait")
	if !Matches(hash, "cafe\u0301 au lait") || Matches(hash, "cafe au lait") || hash == Hash("caf\u00e9 au lait") {
		t.Errorf("%s is not a salted hash of just that password", hash)
	}
	for _, bad := range []string{"", "plain", hash + "\n", strings.Replace(hash, "m=19456", "m=999999999", 1), strings.Replace(hash, "t=2", "t=99", 1)} {
		if IsHash(bad) || Matches(bad, "") {
			t.Errorf("%q was taken for a hash", bad)
		}
	}
}

// The vector is that of Argon2's reference implementation.
func TestAHashFromElsewhere(t *testing.T) {
	if !Matches("$argon2id$v=19$m=256,t=2,p=2$c29tZXNhbHQ$bQk8UB/VmZZF4Oo79iDXuL5/0ttZwg2f/5U52iv1cDc", "password") {
		t.Error("it does not match")
	}
}

func TestDigest(t *testing.T) {
	const byMD5, bySHA256 = "fbd1d0fe256fbe2014262d07d3b6ada7", "74685309933aac2ed153c1043602e51889486768803037c2a9d2103b8d3ab88d" // by md5sum and sha256sum
	if a, b := SplitDigest(Digest("desk", "long enough")); a != byMD5 || b != bySHA256 {
		t.Errorf("got %s and %s", a, b)
	}
}
