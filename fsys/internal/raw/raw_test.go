package raw

import "testing"

func TestOneByteAnywhereIsNotZeros(t *testing.T) {
	for _, size := range []int{0, 1, len(zeros) - 1, len(zeros), len(zeros) + 1, 2*len(zeros) + 1} {
		b := make([]byte, size)
		if !AllZero(b) {
			t.Errorf("%d zeros are not all zero", size)
		}
		for i := range b {
			if b[i] = 1; AllZero(b) {
				t.Fatalf("byte %d of %d was missed", i, size)
			}
			b[i] = 0
		}
	}
}
