//go:build !unix

package first

import "os"

func giveToFolderOwner(*os.File) error { return nil }
