package overload

import (
	"runtime"
	"time"
)

// Used is for [Options].
func Used() time.Duration { return processTime() / time.Duration(runtime.GOMAXPROCS(0)) }
