//go:build linux

package compat

import (
	"go/ast"
	"go/doc"
	"go/parser"
	"go/token"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func TestGoDocLeadsToTheTextOfEveryExportedName(t *testing.T) {
	m := manual{T: t, packages: list(t)}
	for path := range m.packages {
		if !isPublic(path) {
			continue
		}
		pkg := m.parse(path)
		m.need(path, pkg.Doc)
		m.checkValues(path, pkg.Consts, pkg.Vars)
		m.checkFuncs(path, pkg.Funcs)
		for _, typ := range pkg.Types {
			m.checkType(pkg, typ)
		}
	}
	if m.names == 0 || m.aliases == 0 {
		t.Errorf("read %d names and %d aliases", m.names, m.aliases)
	}
}

// A manual is the comments of the library, as go doc reads them.
type manual struct {
	*testing.T
	packages       map[string]listing
	names, aliases int // how many have been checked
}

// parse returns the documentation of a package's exported names.
func (m *manual) parse(path string) *doc.Package {
	positions := token.NewFileSet()
	var files []*ast.File
	for _, name := range m.packages[path].GoFiles {
		file, err := parser.ParseFile(positions, filepath.Join(m.packages[path].Dir, name), nil, parser.ParseComments)
		must(m.T, err)
		files = append(files, file)
	}
	pkg, err := doc.NewFromFiles(positions, files, path)
	must(m.T, err)
	return pkg
}

func (m *manual) need(name, text string) {
	if m.names++; text == "" {
		m.Errorf("%s has no comment", name)
	}
}

// checkValues lets the comment of a group serve for all its members.
func (m *manual) checkValues(path string, consts, vars []*doc.Value) {
	for _, group := range slices.Concat(consts, vars) {
		for _, spec := range group.Decl.Specs {
			value := spec.(*ast.ValueSpec)
			m.need(path+"."+value.Names[0].Name, group.Doc+value.Doc.Text()+value.Comment.Text())
		}
	}
}

func (m *manual) checkFuncs(owner string, funcs []*doc.Func) {
	for _, f := range funcs {
		m.need(owner+"."+f.Name, f.Doc)
	}
}

func (m *manual) checkType(pkg *doc.Package, typ *doc.Type) {
	name := pkg.ImportPath + "." + typ.Name
	m.need(name, typ.Doc)
	m.checkValues(pkg.ImportPath, typ.Consts, typ.Vars)
	m.checkFuncs(pkg.ImportPath, typ.Funcs)
	m.checkFuncs(name, typ.Methods)

	spec := typ.Decl.Specs[0].(*ast.TypeSpec)
	target, elsewhere := spec.Type.(*ast.SelectorExpr)
	if !spec.Assign.IsValid() || !elsewhere {
		return
	}
	// go doc shows neither the fields nor the methods of an alias, so the reader
	// must be sent on to its target.
	m.aliases++
	qualifier := target.X.(*ast.Ident).Name
	if link := "[" + qualifier + "." + target.Sel.Name + "]"; !strings.Contains(typ.Doc, link) {
		m.Errorf("the comment of the alias %s has no link %s", name, link)
	}
	path, ok := pkg.Parser().LookupPackage(qualifier)
	if !ok {
		m.Errorf("in the comment of %s, a link to package %s leads nowhere", name, qualifier)
		return
	}
	home := m.parse(path)
	m.checkType(home, home.Types[slices.IndexFunc(home.Types, func(t *doc.Type) bool { return t.Name == target.Sel.Name })])
}
