package tar

import (
	"encoding/base64"
	"maps"
	"net/url"
	"slices"
	"strings"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/transfer/internal/acl"
)

// The records that hold extended attributes and ACLs.
const (
	xattrPrefix    = "SCHILY.xattr."     // both tars: the value as it is
	bsdXattrPrefix = "LIBARCHIVE.xattr." // bsdtar: the name as in a URL, the value in base64
	labelKey       = "RHT.security.selinux"
	accessKey      = "SCHILY.acl.access"
	defaultKey     = "SCHILY.acl.default"
	nfs4Key        = "SCHILY.acl.ace"

	labelXattr = "security.selinux"
)

// aclKeys gives the record that holds each ACL as text.
var aclKeys = map[string]string{layout.ACLAccess: accessKey, layout.ACLDefault: defaultKey}

// A key cannot hold "=", so GNU tar escapes it in the name of an attribute.
var (
	escapeKey   = strings.NewReplacer("%", "%25", "=", "%3D")
	unescapeKey = strings.NewReplacer("%25", "%", "%3D", "=")
)

// readAttributes gives a member its extended attributes and ACLs, and warns of
// each record that has no effect though it may have been meant to.
func (r *Reader) readAttributes(h *Header, extended records) {
	for _, key := range slices.Sorted(maps.Keys(extended)) {
		value := extended[key]
		if name, ok := strings.CutPrefix(key, bsdXattrPrefix); ok {
			r.readBSDXattr(h, name, value)
		} else if name, ok := strings.CutPrefix(key, xattrPrefix); ok {
			// bsdtar writes both records, with the name escaped in its own way in each.
			if _, twice := extended[bsdXattrPrefix+name]; !twice {
				h.setXattr(unescapeKey.Replace(name), []byte(value))
			}
		} else if !understood(key) && value != "" {
			r.warn(h, "%s", unknownRecord(key, value))
		}
	}
	if label := extended[labelKey]; label != "" && h.Xattrs[labelXattr] == nil {
		h.setXattr(labelXattr, []byte(strings.TrimSuffix(label, "\x00")+"\x00")) // as setfilecon(3) stores it
	}
	r.readACL(h, layout.ACLAccess, extended[accessKey])
	r.readACL(h, layout.ACLDefault, extended[defaultKey])
	if text := extended[nfs4Key]; text != "" {
		h.Attr.Mode &^= acl.Denied(text)
		r.warn(h, "an NFSv4 ACL is not kept; what it denies is taken out of the mode")
	}
}

func (h *Header) setXattr(name string, value []byte) {
	if h.Xattrs == nil {
		h.Xattrs = map[string][]byte{}
	}
	h.Xattrs[name] = value
}

func (r *Reader) readBSDXattr(h *Header, escaped, encoded string) {
	name, nameErr := url.PathUnescape(escaped)
	value, valueErr := base64.RawStdEncoding.DecodeString(strings.TrimRight(encoded, "="))
	if nameErr != nil || valueErr != nil {
		r.warn(h, "the record %s cannot be decoded, and is ignored", bsdXattrPrefix+escaped)
		return
	}
	h.setXattr(name, value)
}

// readACL sets an ACL that has a text. The attribute itself is preferred if it
// is there too, since the text may hold names for ids. Both tars apply this ACL
// after the mode, and bsdtar counts on that: its header has the permissions of the
// owning group where the mode had those of the mask.
func (r *Reader) readACL(h *Header, name, text string) {
	if text == "" {
		return
	}
	list := acl.Decode(h.Xattrs[name])
	if list == nil {
		var strangers []string
		var err error
		if list, strangers, err = acl.Parse(text); err != nil {
			if name == layout.ACLAccess {
				h.Attr.Mode &^= 0o077
				r.warn(h, "an ACL cannot be read, so only the owner has access: %v", err)
			} else {
				r.warn(h, "a default ACL cannot be read, and is left out: %v", err)
			}
			return
		}
		for _, who := range strangers {
			r.warn(h, "an ACL names the %s, unknown on this host; the entry is left out, and nobody gains by that (tar --xattrs keeps the ids)", who)
		}
	}
	if name == layout.ACLAccess {
		h.Attr.Mode = list.Mode(h.Attr.Mode)
	}
	if name == layout.ACLDefault || list.Extended() {
		h.setXattr(name, list.Encode())
	}
}

// setXattrs records each ACL in both ways, since GNU tar reads one for --acls
// and the other for --xattrs.
func (r records) setXattrs(xattrs map[string][]byte) {
	for name, value := range xattrs {
		r[xattrPrefix+escapeKey.Replace(name)] = string(value)
		if key, ok := aclKeys[name]; ok {
			r[key] = acl.Decode(value).String()
		}
	}
}
